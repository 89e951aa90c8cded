import os
from dataclasses import replace
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from benchmarks import plain
from benchmarks.hwc import hwc
from halm_cli import HalmError, denoise
from halm_cli.elastica.models import MODELS
from halm_cli.elastica.native_state import NativeState
from halm_cli.elastica.problem import Problem
from halm_cli.elastica.state import NumpyState
from tests.support import BACKENDS, minimise_on, noisy, psnr, sample

STATES = {"numpy": NumpyState, "native": NativeState}
backends = pytest.mark.parametrize("backend", BACKENDS)
problems = st.builds(
    Problem,
    a=st.floats(1e-3, 0.5),
    b=st.floats(0, 0.5),
    model=st.sampled_from(list(MODELS)),
    alpha=st.floats(0.1, 50),
    boundary=st.sampled_from(["periodic", "neumann"]),
    tol=st.just(0),
    max_iter=st.just(30),
)
images = st.builds(
    lambda shape, seed: np.random.default_rng(seed).random(shape),
    st.tuples(st.integers(1, 12), st.integers(1, 20)),
    st.integers(0, 99),
)


def assert_descends(sums, backend):
    energy = np.array([step.energy for step in sums])
    assert np.all(np.diff(energy) <= (1e-12 if backend == "numpy" else 2e-6) * energy[:-1] + 1e-10)


@backends
@given(images, problems)
def test_energy_never_rises_under_the_proved_step(backend, image, problem):
    assert_descends(minimise_on(backend, image, replace(problem, tau="auto")).sums, backend)


@backends
@given(images, problems, st.floats(0.1, 1000))
@example(  # Near its end, inertia raises the energy by less than float32 can show.
    image=np.random.default_rng(15).random((3, 6)),
    problem=Problem(0.5, 0.1875, alpha=3.03125, boundary="neumann", tol=0, max_iter=30),
    tau=3.0,
)
def test_energy_never_rises_under_the_fast_solver(backend, image, problem, tau):
    assert_descends(minimise_on(backend, image, replace(problem, solver="fast", tau=tau)).sums, backend)


@backends
@given(images, problems, st.sampled_from(["paper", "fast"]), st.integers(0, 99))
def test_energy_never_rises_with_weights(backend, image, problem, solver, seed):
    weights = np.random.default_rng(seed).choice([0, 0.1, 1, 300], image.shape)
    weights[0, 0] = 1
    problem = replace(problem, solver=solver, tau="auto" if solver == "paper" else 10)
    assert_descends(minimise_on(backend, image, problem, weights=weights).sums, backend)


@backends
@given(images, problems, st.sampled_from(["paper", "fast"]))
def test_normals_stay_unit_and_magnitudes_non_negative(backend, image, problem, solver):
    state = STATES[backend](image, replace(problem, solver=solver))
    for _ in range(5):
        state.advance([0.5])
        np.testing.assert_allclose(np.hypot(*state.normal), 1, atol=1e-6)
        assert state.magnitude.min() >= 0


@backends
@pytest.mark.parametrize("stepwise", [False, True])
def test_the_guard_undoes_a_step_that_too_much_inertia_spoils(backend, stepwise, monkeypatch):
    monkeypatch.setattr(Problem, "inertia", lambda self, iteration: 1.2)
    image, problem = sample("ball", "noisy"), Problem(solver="fast", tau=10, tol=0, max_iter=30)
    state = STATES[backend](image, problem)
    unguarded = [state.advance([1.2])[0].energy for _ in range(30)]
    assert unguarded[-1] > unguarded[0]
    sums = minimise_on(backend, image, problem, stepwise=stepwise).sums
    assert len(sums) == 30
    assert_descends(sums, backend)


@backends
@pytest.mark.parametrize("solver", ["paper", "fast"])
def test_the_idle_first_update_does_not_stop_the_run(backend, solver):
    result = denoise(sample("ball", "noisy"), a=0.01, solver=solver, backend=backend)
    assert result.history[0].rel_change < 1e-6
    assert result.iterations > 10
    assert result.converged
    assert result.history[-1].rel_change < result.parameters["tol"]


def test_the_benchmark_s_plain_transcription_is_the_same_algorithm():
    image = noisy(sample("ball")[:50, :64], 0.04)
    expected, changes = plain.halm(image)
    result = denoise(image, a=0.01, b=0.005, backend="numpy")
    assert result.iterations == len(changes)
    np.testing.assert_allclose(result.image, expected, atol=1e-9)


def test_the_fast_solver_ends_lower_and_no_worse_than_the_paper_s():
    clean = sample("camera")
    paper, fast = (denoise(noisy(clean, 0.0015**0.5), a=0.01, solver=solver) for solver in ("paper", "fast"))
    assert fast.energy <= paper.energy
    assert psnr(fast.image, clean) > psnr(paper.image, clean) - 0.05


def test_an_overflow_is_an_error_and_no_picture():
    with pytest.raises(HalmError, match="overflowed"):
        denoise(1e30 * sample("ball", "noisy"), a=0.01, data_range=1)


@backends
def test_the_check_value(backend):
    path = Path(os.environ.get("HALM_DATA", "missing"), "clean/gray/01.png")
    if not path.exists():
        pytest.skip("needs the evaluation data")
    clean = iio.imread(path) / 255
    result = denoise(noisy(clean, 0.0015**0.5), a=0.01, b=0.005, backend=backend)
    assert (result.iterations, round(result.energy, 2), round(psnr(result.image, clean), 2)) == (429, 91.30, 32.33)


def test_the_benchmark_s_reconstruction_of_hwc_converges_near_halm_s_quality():
    clean = sample("ball")[32:80, 32:80]
    result, changes = hwc(image := noisy(clean, 0.04), 0.03, 0.01, 0.1)
    assert len(changes) < 100
    assert psnr(result, clean) > psnr(plain.halm(image, 0.015, 0.005)[0], clean) - 1
