"""The API's names in a reader's words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from app.reports.content import Fact, Setting, are_years, facts
from app.reports.numbers import number, percent, plain, with_limits
from engine.schema import Label

_PARAMETERS = {
    "phi": "apparent survival",
    "S": "survival",
    "p": "encounter probability",
    "psi": "transition probability",
    "r": "reporting probability",
    "F": "site fidelity",
    "gamma": "seniority",
    "lambda": "population growth",
}
_IN_FAMILY = {
    ("multistate", "S"): "apparent survival",
    ("brownie", "f"): "recovery rate",
    ("pradel_seniority", "f"): "recruitment",
    ("pradel_lambda", "f"): "recruitment",
    ("pradel_recruitment", "f"): "recruitment",
}
_VARIABLES = {"tostate": "next state", "trap": "seen the time before", "marking_age": "age at marking"}
# The names that `breaks` gives to classes.
_CLASSES = {
    r"<([12]\d{3})": r"before \1",
    r">=([12]\d{3})": r"from \1",
    r"\[([12]\d{3}),N\)": r"from \1 to before \2",
    "<N": r"under \1",
    ">=N": r"\1 or more",
    r"\[N,N\)": r"\1 to under \2",
}
_FIELDS = {
    "c_hat": "c-hat",
    "required": "the value needed",
    "stable_structure": "the stable structure",
    "reproductive_value": "reproductive value",
    "damping_ratio": "the damping ratio",
}
# A user's own text stands between quotes in a message, and is left alone.
_JARGON = re.compile(r"""(?<!\w)'[^']*'|`(\w+)`|`[^`]*`|\b(is|are) null\b|("\w+": "\w+")""")
# XML cannot hold most of these, and the last few would turn the rest of a line round.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def spaced(name: str) -> str:
    """The name of a rate, variable or step, as words."""
    return re.sub(r"(?<=[^\W_])_(?=[^\W_])", " ", name)


def in_sentence(name: str) -> str:
    """A rate's name. A symbol such as `a` is set as code, or it would be read as a word."""
    return f"`{name}`" if len(name) < 4 or re.search(r"\d", name) else spaced(name)


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Iterable[str], most: int = 8) -> str:
    items = list(names)
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def parameter_name(parameter: str, family: str | None) -> str:
    return _IN_FAMILY.get((family or "", parameter)) or _PARAMETERS.get(parameter, spaced(parameter))


def variable_name(name: str, values: Iterable[Label] = ()) -> str:
    if name == "time":
        return "year" if are_years(list(values)) else "occasion"
    return _VARIABLES.get(name, spaced(name))


def value_text(value: Label) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, str):
        return plain(value)
    for pattern, words in _CLASSES.items():
        if match := re.fullmatch(pattern.replace("N", r"(\d[\d.]*)"), value):
            return match.expand(words)
    return value


def group_name(at: Mapping[str, Label]) -> str:
    """Such as `female, not adult, 2004`."""
    return ", ".join(_level_name(name, value) for name, value in at.items())


def _level_name(name: str, value: Label) -> str:
    if isinstance(value, bool):
        return ("" if value else "not ") + variable_name(name)
    if name in ("state", "tostate"):
        return f"{'to ' * (name == 'tostate')}state {value}"
    speaks_for_itself = (
        name in ("sex", "species") and sum(map(str.isalpha, value)) > 2
        if isinstance(value, str)
        else name == "time" and are_years([value])
    )
    return value_text(value) if speaks_for_itself else f"{variable_name(name)} {value_text(value)}"


def readable(warning: str) -> str:
    """A result's warning without the words that only make sense beside its JSON."""

    def replaced(match: re.Match[str]) -> str:
        if match[2]:
            return f"{match[2]} not given"
        if match[3]:
            return f"`{match[3]}`"
        if match[1]:
            return _FIELDS.get(match[1], match[0])
        rate = re.sub(r"^'series\.", "'", match[0])
        return spaced(rate) if re.fullmatch("'[a-z]+_survival'", rate) else rate

    return _JARGON.sub(replaced, warning)


def span(times: Sequence[float]) -> str:
    """Such as `from 2001 to 2009`."""
    if not are_years(times):
        return f"over {counted(len(times), 'year')}"
    return f"in {plain(times[0])}" if len(times) == 1 else f"from {plain(times[0])} to {plain(times[-1])}"


def change(growth: float) -> str:
    """What a growth rate means."""
    if abs(growth - 1) < 5e-4:
        return "almost no change from year to year"
    return f"{'an increase' if growth > 1 else 'a decline'} of {percent(abs(growth - 1))} a year"


def model_name(model: str) -> str:
    known = {
        "best": "the best model",
        "parsimonious": "the simplest well-supported model",
        "averaged": "the model average",
    }
    return known.get(model, f"`{model}`")


def fitted_model(model: str, setting: Setting) -> Fact:
    """The model that a request takes from the fit that it names."""
    return "Model", f"{model_name(model)} of {setting.name_of(setting.request['job'])}"


def origin(rate: Any, setting: Setting) -> str:
    """Where a request takes a rate or a series from."""
    if isinstance(rate, list):
        return f"{counted(len(rate), 'yearly value')}, as given"
    if not isinstance(rate, dict):
        return f"{plain(rate)}, as given"
    if "job" not in rate:
        error = f" (SE {number(rate['se'])})" if rate.get("se") and rate.get("lcl") is None else ""
        given = with_limits(rate["estimate"], rate["lcl"], rate["ucl"]) if rate.get("lcl") is not None else ""
        return f"{given or plain(rate['estimate'])}{error}, as given"
    family = getattr(setting.earlier(rate["job"]), "family", None)
    said = _OFFERED.get(rate["parameter"]) or parameter_name(rate["parameter"], family)
    if rate.get("over_time"):
        said = f"the {spaced(rate['over_time'])} over the years of {said}"
    said += f" from {setting.name_of(rate['job'])}"
    if family or rate["model"] != "best":
        said += f", {model_name(rate['model'])}"
    if rate.get("where"):
        said += f", where `{rate['where']}`"
    return said + (f", times {plain(rate['multiplier'])}" if rate.get("multiplier", 1) != 1 else "")


_OFFERED = {
    "per_pair": "fledglings per pair",
    "years.per_pair": "yearly fledglings per pair",
    "per_successful_pair": "fledglings per successful pair",
    "years.per_successful_pair": "yearly fledglings per successful pair",
    "success": "breeding success",
    "years.success": "yearly breeding success",
    "poisson.growth": "the trend's growth rate",
    "geometric_growth": "the geometric mean growth",
    "years.growth": "yearly growth",
    "years": "the yearly estimates",
    "rates": "yearly immigration",
    "mean": "the mean",
    "variances": "the variance",
    "gould_nichols": "Gould and Nichols' process variance",
}


def selection(request: Mapping[str, Any]) -> list[Fact]:
    """Which of a dataset's birds, rows and encounters a request uses."""
    years = request.get("years")
    ends = years.items() if isinstance(years, dict) else ()
    shared = [
        f"birds of unknown {spaced(name)}, as {' : '.join(ratio)} = {' : '.join(map(plain, ratio.values()))}"
        for name, ratio in request.get("unknown", {}).items()
    ]
    return facts(
        ("Only where", request.get("where") and f"`{request['where']}`"),
        ("Only occasions", " ".join(f"{end} {plain(time)}" for end, time in ends if time is not None)),
        ("Only encounters", request.get("from_age") and f"from age {plain(request['from_age'])} on"),
        ("Shared out", "; ".join(shared)),
    )
