import numpy as np
import pytest

from halm_cli import denoise
from halm_cli.elastica import updates
from halm_cli.elastica.models import MODELS
from halm_cli.elastica.operators import divergence, gradient
from halm_cli.elastica.problem import Problem
from halm_cli.settings import CHOICES
from tests.elastica.oracle import Oracle
from tests.support import minimise_on

models = pytest.mark.parametrize("model", MODELS)
boundaries = pytest.mark.parametrize("boundary", CHOICES["boundary"])


def test_every_model_is_offered():
    assert tuple(MODELS) == CHOICES["model"]


@models
def test_slope_and_lipschitz_constant_are_the_weight_s_derivatives(model):
    phi, kappa, h = MODELS[model](0.02, 0.3), np.linspace(-4, 4, 801), 1e-6
    np.testing.assert_allclose((phi.weight(kappa + h) - phi.weight(kappa - h)) / (2 * h), phi.slope(kappa), atol=1e-7)
    assert ((phi.slope(kappa + h) - phi.slope(kappa - h)) / (2 * h)).max() == pytest.approx(phi.lipschitz)


@models
@boundaries
def test_normal_gradient_matches_finite_differences(model, boundary):
    problem, rng = Problem(0.02, 0.3, model, 3, boundary), np.random.default_rng(0)
    q, n = rng.random((3, 4)), rng.standard_normal((2, 3, 4))
    slope = gradient(rng.random((3, 4)), problem.grid)

    def energy(n):
        return np.sum(problem.phi.weight(divergence(n, problem.grid)) * q) + 1.5 * np.sum((slope - q * n) ** 2)

    nudges = 1e-6 * np.eye(n.size).reshape(-1, *n.shape)
    numeric = [(energy(n + nudge) - energy(n - nudge)) / 2e-6 for nudge in nudges]
    np.testing.assert_allclose(updates.normal_gradient(slope, n, q, problem).ravel(), numeric, atol=1e-7)


def test_a_zero_vector_points_along_the_rows_axis():
    assert updates.unit(np.array([[[0.0, 3]], [[0, 4]]])).tolist() == [[[1, 0.6]], [[0, 0.8]]]


@models
@boundaries
@pytest.mark.parametrize("shape", [(5, 8), (7, 3), (1, 6), (2, 1)])
@pytest.mark.parametrize(("backend", "tolerance"), [("numpy", 1e-10), ("native", 1e-3)])
def test_iterates_match_the_kronecker_oracle(model, boundary, shape, backend, tolerance):
    image = np.random.default_rng(1).integers(0, 5, shape) / 4  # With flat places, where q starts at 0.
    settings = {"a": 0.02, "b": 0.01, "alpha": 3, "model": model, "boundary": boundary}
    oracle, energies = Oracle(image, **settings), []
    for _ in range(15):
        oracle.step(tau=0.15)
        energies.append(oracle.energy)
    result = denoise(image, **settings, tau=0.15, tol=0, max_iter=15, backend=backend)
    np.testing.assert_allclose(result.image, oracle.image, atol=tolerance)
    np.testing.assert_allclose([record.energy for record in result.history], energies, rtol=tolerance, atol=1e-12)


@models
@boundaries
@pytest.mark.parametrize("shape", [(5, 8), (7, 3), (1, 6)])
@pytest.mark.parametrize(("backend", "tolerance"), [("numpy", 1e-4), ("native", 1e-3)])
def test_weighted_iterates_match_the_kronecker_oracle(model, boundary, shape, backend, tolerance):
    rng = np.random.default_rng(1)
    image, weights = rng.random(shape), rng.choice([0, 0.3, 1, 20], shape)
    settings = {"a": 0.02, "b": 0.01, "alpha": 3, "model": model, "boundary": boundary}
    oracle, energies = Oracle(image, **settings, weights=weights), []
    for _ in range(15):
        oracle.step(tau=0.15)
        energies.append(oracle.energy)
    solution = minimise_on(backend, image, Problem(**settings, tau=0.15, tol=0, max_iter=15), weights=weights)
    np.testing.assert_allclose(solution.image, oracle.image, atol=tolerance)
    np.testing.assert_allclose([sums.energy for sums in solution.sums], energies, rtol=tolerance)


@boundaries
def test_the_weighted_sweep_is_a_gradient_step_on_the_oracle_s_energy(boundary):
    rng = np.random.default_rng(0)
    (f, u, previous), weights = rng.random((3, 4, 5)), rng.choice([0, 0.3, 20], (4, 5))
    oracle = Oracle(f, 0.02, 0.01, 3, "elastica", boundary, weights)
    n1, n2, q = (vector.reshape(f.shape, order="F") for vector in (oracle.n1, oracle.n2, oracle.q))

    def energy(image):
        oracle.u = image.flatten("F")
        return oracle.energy

    slope = np.array([(energy(u + nudge) - energy(u - nudge)) / 2 for nudge in np.eye(20).reshape(20, 4, 5)])
    swept = updates.sweep_image(
        f, weights, u, previous, np.stack([n1, n2]), q, 0.5, Problem(alpha=3, boundary=boundary)
    )
    np.testing.assert_allclose(swept, u + 0.5 * (u - previous) - 1.5 / (weights + 24) * slope.reshape(4, 5))


@models
def test_the_scaling_law_holds(model):
    image, problem = np.random.default_rng(2).random((6, 7)), Problem(model=model)
    scaled = problem.rescaled(8)
    common = {"model": model, "data_range": 1, "max_iter": 10, "backend": "numpy"}
    one = denoise(image, a=problem.a, b=problem.b, tau=problem.tau, **common)
    np.testing.assert_allclose(
        denoise(8 * image, a=scaled.a, b=scaled.b, tau=scaled.tau, **common).image, 8 * one.image
    )
