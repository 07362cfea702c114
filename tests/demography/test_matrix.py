import numpy as np
import pytest

from engine.errors import InputError
from engine.workspace import Workspace

SHRIKE = {
    "stages": ["juvenile", "adult"],
    "definitions": {"s0": "phi0 * phi1^(1/6)"},
    "matrix": [["s0 * m / 2", "phi1 * m / 2"], ["s0", "phi1"]],
    "parameters": {
        "phi0": {"estimate": 0.12, "lcl": 0.08, "ucl": 0.16},
        "phi1": {"estimate": 0.64, "lcl": 0.52, "ucl": 0.75},
        "m": {"estimate": 2.91, "se": 0.16},
    },
}


def analyse(**request):
    return Workspace().run({"kind": "matrix", **request})


def test_shrike_matches_hemerik_2014():
    result = analyse(**SHRIKE)
    assert result.growth_rate == pytest.approx(0.64 + 0.12 * 0.64 ** (1 / 6) * 2.91 / 2)
    assert [round(rate.elasticity, 2) for rate in result.parameters] == [0.20, 0.83, 0.20]


@pytest.mark.parametrize("seed", range(40))
def test_sparse_matrices_satisfy_the_eigen_equations_and_finite_differences(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 7)
    matrix = random.random((size, size)) * (random.random((size, size)) < 0.35)
    matrix[0, 0] += 0.1
    result = analyse(matrix=matrix.tolist())
    growth, right, left = result.growth_rate, result.stable_structure, result.reproductive_value
    assert growth == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max())
    assert matrix @ right == pytest.approx(growth * np.array(right))
    assert left @ matrix == pytest.approx(growth * np.array(left))
    step = 1e-8 * random.random((size, size))
    change = np.abs(np.linalg.eigvals(matrix + step)).max() - growth
    assert change == pytest.approx((step * result.sensitivities).sum(), rel=1e-3)
    assert np.sum(result.elasticities) == pytest.approx(1)


def test_periodic_matrix_takes_the_positive_root():
    result = analyse(matrix=[[0, 0, 8], [0.5, 0, 0], [0, 0.4, 0]])
    assert result.growth_rate == pytest.approx(1.6 ** (1 / 3))
    assert np.diag(result.sensitivities) == pytest.approx([1 / 3] * 3)


def test_tied_stages_in_a_chain_have_a_structure_but_no_sensitivities():
    result = analyse(matrix=[[0.5, 0], [0.3, 0.5]])
    assert (result.stable_structure, result.reproductive_value) == ([0, 1], [1, 0])
    assert result.sensitivities is None
    assert any("no derivative" in warning for warning in result.warnings)


@pytest.mark.parametrize("matrix", [[[0, 0], [0, 0]], [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]]])
def test_a_population_that_dies_out_has_growth_zero(matrix):
    result = analyse(matrix=matrix)
    assert (result.growth_rate, result.stable_structure, result.elasticities) == (0, None, None)
    assert "Growth is 0" in result.warnings[0]


@pytest.mark.parametrize(
    ("change", "field", "words"),
    [
        ({"matrix": [[1, 2], [3]]}, ("matrix", 1), "square"),
        ({"matrix": [[1, -2], [3, 0]]}, ("matrix", 0, 1), "negative"),
        ({"matrix": [[1, 2], ["1 - m", 0]]}, ("matrix", 1, 0), "'1 - m'"),
        ({"matrix": [[1, 2], ["m / 0", 0]]}, ("matrix", 1, 0), "finite"),
        ({"matrix": [[1, 2], ["'m'", 0]]}, ("matrix", 1, 0), "text"),
        ({"matrix": [[1, 2], ["phi_1", 0]]}, ("matrix", 1, 0), "Did you mean 'phi1'"),
        ({"stages": ["one"]}, ("stages",), "2 rows"),
        ({"definitions": {"s0": "s0"}}, ("definitions", "s0"), "circle"),
        ({"definitions": {"s0": "1", "m": "2"}}, ("definitions", "m"), "both"),
        (
            {"parameters": {"phi0": 0.1, "m": 3, "phi1": {"estimate": 1.2, "bounds": [0, 1]}}},
            ("parameters", "phi1"),
            "'phi1' is 1.2, outside",
        ),
    ],
)
def test_faults_name_their_entry(change, field, words):
    with pytest.raises(InputError, match=words) as raised:
        analyse(**{**SHRIKE, **change})
    assert raised.value.field == field
