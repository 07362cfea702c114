"""A job's whole report: its data, and one section or those of a study's steps."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from app.reports.content import Figure, Section, Setting, Source, Table
from app.reports.data import data_section
from app.reports.kinds import SECTIONS
from app.reports.words import capital, readable, spaced
from engine.demography.matrix import NO_DAMPING_RATIO
from engine.schema import Provenance

_UNKNOWN = Provenance(request={}, datasets={}, seed=None, version="")
# These explain a null that a report does not show, and would only draw the eye from real warnings.
_MOOT = {NO_DAMPING_RATIO}


@dataclass(frozen=True)
class Report:
    title: str
    about: str | None
    data: list[Section]
    sections: dict[str, Section]
    """By the name of the step; a job that is not a study has one, without a name."""
    provenance: Provenance

    @property
    def is_study(self) -> bool:
        return "" not in self.sections

    @property
    def summary(self) -> list[str]:
        if not self.is_study:
            return list(self.sections[""].answer)
        return [f"{step_heading(name)}: {section.answer[0]}" for name, section in self.sections.items()]

    @property
    def warnings(self) -> list[str]:
        return [
            f"{step_heading(name)}: {warning}" if name else warning
            for name, section in self.sections.items()
            for warning in section.warnings
        ]

    @property
    def tables(self) -> dict[str, Table]:
        return {exhibit.name: exhibit for exhibit in self._exhibits() if isinstance(exhibit, Table)}

    @property
    def figures(self) -> dict[str, Figure]:
        return {exhibit.name: exhibit for exhibit in self._exhibits() if isinstance(exhibit, Figure)}

    def _exhibits(self) -> Iterator[Table | Figure]:
        return (exhibit for section in (*self.sections.values(), *self.data) for exhibit in section.exhibits)


def step_heading(name: str) -> str:
    return capital(spaced(name))


def report_of(
    result: Any, source_of: Callable[[str], Source | None], earlier: Callable[[str], Any]
) -> Report:
    """`source_of` and `earlier` look up a dataset and a job's result, and give None if it is gone."""
    provenance = result.provenance or _UNKNOWN
    study = result.kind == "study"
    steps: Mapping[str, Any] = result.steps if study else {"": result}
    used = [key for own in (*steps.values(), result) for key in (own.provenance or _UNKNOWN).datasets]
    sources = {key: source_of(key) for key in dict.fromkeys(used)}
    taken: set[tuple[type, str]] = set()

    def name_of(job: str) -> str:
        return f"the step “{step_heading(job)}”" if study and job in steps else "an earlier job"

    sections = {}
    for name, own in steps.items():
        behind = own.provenance or _UNKNOWN
        setting = Setting(
            behind.request,
            {key: sources[key] for key in behind.datasets},
            lambda job: steps[job] if study and job in steps else earlier(job),
            name_of,
        )
        section = SECTIONS[own.kind](own, setting)
        warnings = [readable(w) for w in dict.fromkeys([*own.warnings, *section.warnings]) if w not in _MOOT]
        sections[name] = _named(replace(section, warnings=warnings), name, taken)
    names = {key: name for name, key in provenance.request.get("datasets", {}).items()} if study else {}
    names |= {own.dataset: name for name, own in steps.items() if getattr(own, "dataset", None)}
    data = [
        _named(data_section(source, names.get(key)), "data" if place == 1 else f"data-{place}", taken)
        for place, (key, source) in enumerate(sources.items(), 1)
    ]
    if not study:
        return Report(sections[""].title, None, data, sections, provenance)
    for name, failure in result.failed.items():
        what = "This step failed." if failure.status == "failed" else "This step was skipped."
        sections[name] = Section("No result", [], [what], [], "", [failure.detail])
    order = dict.fromkeys(
        [*(name for name in provenance.request.get("steps", ()) if name in sections), *sections]
    )
    return Report(result.title or "Study", result.about, data, {n: sections[n] for n in order}, provenance)


def _named(section: Section, prefix: str, taken: set[tuple[type, str]]) -> Section:
    """Without its empty tables, and with names that are unique and safe in an address or a header."""
    exhibits = []
    for exhibit in section.exhibits:
        if isinstance(exhibit, Table) and not exhibit.items:
            continue
        plain = unicodedata.normalize("NFKD", f"{prefix} {exhibit.name}").encode("ascii", "ignore").decode()
        name = stem = "-".join(re.findall("[a-z0-9]+", plain.lower()))[:120]
        count = 1
        while (type(exhibit), name) in taken:
            name = f"{stem}-{(count := count + 1)}"
        taken.add((type(exhibit), name))
        exhibits.append(replace(exhibit, name=name))
    return replace(section, exhibits=exhibits)
