"""The model in three dimensions, against dense matrices that share no code with halm."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from halm_cli import denoise
from halm_cli.elastica.models import MODELS
from halm_cli.elastica.operators import Grid, divergence, gradient, solve_screened_poisson
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.state import NumpyState
from tests.elastica.oracle import PHI, difference
from tests.support import BACKENDS, minimise_on

shapes = st.lists(st.integers(1, 5), min_size=1, max_size=4).map(tuple)
spacings = st.lists(st.floats(0.2, 5), min_size=4, max_size=4)
boundaries = pytest.mark.parametrize("boundary", ["periodic", "neumann"])


def dense_iterates(volume, spacing, a, b, alpha, model, boundary, tau):
    """Algorithm 1 on flat vectors. Yields each u and energy."""
    d = np.array([
        reduce(np.kron, [difference(n, boundary) / h if k == axis else np.eye(n) for k, n in enumerate(volume.shape)])
        for axis, h in enumerate(spacing)
    ])  # fmt: skip
    f, matrix = volume.ravel(), np.eye(volume.size) + alpha * sum(part.T @ part for part in d)
    q = np.linalg.norm(d @ f, axis=0)
    n = np.where(q > 0, d @ f / np.where(q > 0, q, 1), [[0], [1], [0]])

    def div(p):
        return -np.einsum("kji,kj->i", d, p)

    while True:
        u = np.linalg.solve(matrix, f - alpha * div(q * n))
        slope = PHI[model](div(n) + 1e-30j, a, b).imag * 1e30
        n = n + tau * (d @ (q * slope) - alpha * q * (q * n - d @ u))
        n /= np.linalg.norm(n, axis=0)
        weight = PHI[model](div(n), a, b)
        q = np.maximum(0, (d @ u * n).sum(axis=0) - weight / alpha)
        yield u.reshape(volume.shape), weight @ q + ((u - f) ** 2).sum() / 2 + alpha / 2 * ((d @ u - q * n) ** 2).sum()


@given(shapes, spacings, st.booleans())
def test_divergence_is_minus_the_adjoint_of_gradient_with_any_spacing(shape, spacing, periodic):
    grid, (u, *p) = (
        Grid(periodic, spacing[: len(shape)]),
        np.random.default_rng(0).normal(size=(len(shape) + 1, *shape)),
    )
    assert np.isclose(np.sum(gradient(u, grid) * p), -np.sum(u * divergence(np.array(p), grid)))


@given(shapes, spacings, st.booleans())
def test_the_solve_leaves_no_residual_with_any_spacing(shape, spacing, periodic):
    grid, right = Grid(periodic, spacing[: len(shape)]), np.random.default_rng(0).standard_normal(shape)
    u = solve_screened_poisson(right, 3, grid)
    np.testing.assert_allclose(u - 3 * divergence(gradient(u, grid), grid), right, atol=1e-9)


def test_each_difference_is_divided_by_its_spacing():
    u = np.add.outer(np.add.outer([0.0, 6], [0, 6]), [0, 6])
    assert gradient(u, Grid(False, (3, 2, 1)))[:, 0, 0, 0].tolist() == [2, 3, 6]
    assert Grid(False, (2, 1, 0.5)).bound == 1 + 4 + 16


@boundaries
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("shape", "spacing"), [((3, 4, 5), (1, 1, 1)), ((2, 7, 5), (5, 2, 3)), ((5, 1, 6), (1, 2, 2))])
@pytest.mark.parametrize(("backend", "tolerance"), [("numpy", 1e-10), ("native", 1e-3)])
def test_a_volume_follows_the_dense_oracle(model, boundary, shape, spacing, backend, tolerance):
    volume = np.random.default_rng(1).integers(0, 3, shape) / 2
    settings = {"a": 0.02, "b": 0.01, "alpha": 3, "model": model, "boundary": boundary, "tau": 0.05}
    oracle = dense_iterates(volume, np.array(spacing) / min(spacing[1:]), **settings)
    images, energies = zip(*(next(oracle) for _ in range(10)), strict=True)
    result = denoise(volume, **settings, tol=0, max_iter=10, backend=backend, stack="volume", spacing=spacing)
    np.testing.assert_allclose(result.image, images[-1], atol=tolerance)
    np.testing.assert_allclose([record.energy for record in result.history], energies, rtol=tolerance)


@boundaries
@pytest.mark.parametrize("depths", [0.3, 1, np.reshape([0.3, 4, np.inf, 0.5, 1], (5, 1, 1))])
@pytest.mark.parametrize("model", MODELS)
def test_without_inertia_the_fast_solver_never_raises_the_energy(boundary, depths, model):
    problem = Problem(0.05, 0.3, model, 6, boundary, "fast", tau=1e3, spacing=(depths, 1, 1.5))
    sums = NumpyState(np.random.default_rng(0).random((5, 6, 7)), problem).advance([0] * 40)
    assert (np.diff([each.energy for each in sums]) <= 1e-12).all()


@pytest.mark.parametrize("backend", BACKENDS)
def test_layers_infinitely_far_apart_are_solved_as_planes(backend):
    volume, settings = np.random.default_rng(0).random((3, 9, 20)), {"solver": "fast", "tol": 0, "max_iter": 9}
    planes = [minimise_on(backend, plane, Problem(**settings)).image for plane in volume]
    # Only the bound on the step for n still looks at the next layer.
    np.testing.assert_allclose(
        minimise_on(backend, volume, Problem(**settings, spacing=(np.inf, 1, 1))).image, planes, atol=2e-3
    )
