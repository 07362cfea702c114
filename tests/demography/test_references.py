from importlib.resources import files

import pytest

from engine.errors import InputError
from engine.readers import ReadOptions, Upload, read
from engine.workspace import Workspace

BY_SEX, BY_YEAR = "phi(~adult*sex) p(~sex)", "phi(~time) p(~time)"


@pytest.fixture(scope="module")
def shrikes():
    workspace = Workspace()
    upload = Upload("birds.csv", files("examples").joinpath("bargerveen.csv").read_bytes())
    workspace.keep(read([upload], ReadOptions(first_occasion=2001), workspace.limits).dataset, "birds")
    fit = {
        "kind": "fit",
        "dataset": "birds",
        "unknown": {"sex": {"male": 0.5, "female": 0.5}},
        "variables": {"adult": "Age >= 1"},
        "models": [
            {"formulas": {"phi": "~adult*sex", "p": "~sex"}},
            {"formulas": {"phi": "~time", "p": "~time"}},
        ],
    }
    workspace.run(fit, "fit")
    return workspace


def phi(where, model=BY_SEX, **more):
    return {"job": "fit", "model": model, "parameter": "phi", "where": where, **more}


def test_rates_come_from_the_fit(shrikes):
    rates = {"young": phi("sex == 'female' and not adult"), "old": phi("sex == 'female' and adult")}
    result = shrikes.run(
        {"kind": "matrix", "matrix": [["old + young * old^(1/6) * 2.91 / 2"]], "parameters": rates}
    )
    assert result.growth_rate == pytest.approx(0.8233, abs=1e-4)
    assert list(result.provenance.datasets) == ["birds"]


@pytest.mark.parametrize(
    ("rate", "field", "words"),
    [
        (phi("adult"), ("where",), "matches 2 estimates"),
        (phi("adult and not adult"), ("where",), "matches no estimate"),
        (phi("time == 2008", BY_YEAR), (), "confounded"),
        (phi("adult", "phi(~adult*sx) p(~sex)"), ("model",), "Did you mean"),
        (phi("adult", parameter="Phi"), ("parameter",), "Did you mean 'phi'"),
        (phi("adult", job="none"), ("job",), "No finished job"),
        (phi("adult and sex == 'male'", bounds=[0, 0.1]), (), "outside its bounds"),
    ],
)
def test_bad_references_name_their_rate(shrikes, rate, field, words):
    with pytest.raises(InputError, match=words) as raised:
        shrikes.run({"kind": "matrix", "matrix": [["s"]], "parameters": {"s": rate}})
    assert raised.value.field == ("parameters", "s", *field)
