import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from halm_cli.elastica.operators import Grid, divergence, gradient, solve_screened_poisson

sides = st.integers(1, 9)


@given(sides, sides, st.booleans())
def test_divergence_is_minus_the_adjoint_of_gradient(rows, columns, periodic):
    u, *p = np.random.default_rng(0).standard_normal((3, rows, columns))
    assert np.isclose(np.sum(gradient(u, Grid(periodic)) * p), -np.sum(u * divergence(np.array(p), Grid(periodic))))


def test_gradient_wraps_or_stops_at_the_border():
    u = np.array([[1.0, 2, 4], [8, 16, 32]])
    assert gradient(u, Grid(True)).tolist() == [[[7, 14, 28], [-7, -14, -28]], [[1, 2, -3], [8, 16, -24]]]
    assert gradient(u, Grid(False)).tolist() == [[[7, 14, 28], [0, 0, 0]], [[1, 2, 0], [8, 16, 0]]]


@given(sides, sides, st.booleans(), st.floats(0.01, 1000))
def test_the_solve_leaves_no_residual(rows, columns, periodic, alpha):
    right = np.random.default_rng(0).standard_normal((rows, columns))
    u = solve_screened_poisson(right, alpha, grid := Grid(periodic))
    np.testing.assert_allclose(u - alpha * divergence(gradient(u, grid), grid), right, atol=1e-9)
