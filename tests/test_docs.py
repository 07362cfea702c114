"""The manual's requests and commands work, and its links lead somewhere. See tests/docs_pages.py."""

import re

import pytest

from tests.docs_pages import ADDRESS, Reader
from tests.harness import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture(scope="module")
def ids(service):
    """The ids that any page may use without making them."""
    birds = service.upload(ROOT / "examples/bargerveen.csv", first_occasion=2001)["id"]
    survival = {
        "kind": "fit",
        "dataset": birds,
        "unknown": {"sex": {"male": 0.5, "female": 0.5}},
        "c_hat": 1.2,
        "variables": {"adult": "Age >= 1", "age_class": {"of": "age", "breaks": [1, 2]}},
        "models": [
            {
                "formulas": {
                    "phi": [
                        "~1",
                        "~sex",
                        *(f"~{v}{s}" for v in ("adult", "age_class", "time") for s in ("", "*sex")),
                    ],
                    "p": ["~1", "~sex", "~time", "~time*sex"],
                }
            }
        ],
    }
    job = service.wait(service.submit(survival))["id"]
    tables = {"broods": "bargerveen_broods.csv", "pairs": "owl_broods_simulated.csv"}
    stored = {
        name: service.upload(ROOT / "examples" / file, kind="table")["id"] for name, file in tables.items()
    }
    return {"birds": birds, "survival": job, "job": job, **stored}


@each_page
def test_what_a_page_says_to_run_works(page, service, ids, tmp_path):
    Reader(service, tmp_path, ids).follow(page)


@pytest.mark.parametrize(
    "block",
    [
        'json\n{"kind": "fit", "dataset": "$birds", "modles": []}',
        'json\n{"kind": "fit", "dataset": "$unheard_of"}',
        'json options\n{"seasons": 1}',
        f"sh\ncurl {ADDRESS}/v1/jobs/none | cat",
        "sh skip\nringstat serve --prot 80",
        "python\nimport app.no_such_module",
    ],
)
def test_a_wrong_block_is_caught(block, service, ids, tmp_path):
    (tmp_path / "wrong.md").write_text(f"```{block}\n```\n")
    with pytest.raises((AssertionError, KeyError, ValueError)):
        Reader(service, tmp_path, ids).follow(tmp_path / "wrong.md")


@each_page
def test_links_lead_to_a_page_and_its_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], target
