from types import SimpleNamespace

import numpy as np
import pytest

from halm_cli import HalmError, denoise, iterate
from halm_cli.elastica import updates
from tests.support import sample

IMAGE = sample("ball", "noisy")[30:70, 20:68]
OWN = SimpleNamespace(weight=lambda kappa: 0.02 + 0.01 * kappa**2, slope=lambda kappa: 0.02 * kappa)


@pytest.mark.parametrize(
    "options",
    [{"a": 0.01}, {"b": 0.01, "model": "tac", "boundary": "neumann", "tol": 1e-3}, {"a": 0.02, "max_iter": 7}],
)
def test_it_yields_each_iteration_of_the_published_run(options):
    states, result = list(iterate(IMAGE, **options)), denoise(IMAGE, backend="numpy", **options)
    assert [state.energy for state in states] == [record.energy for record in result.history]
    u, n, q, _ = states[-1]
    np.testing.assert_array_equal(u, result.image)
    np.testing.assert_allclose(np.hypot(*n), np.ones_like(q))
    assert q.min() >= 0


def test_integers_are_put_on_the_unit_scale_and_the_defaults_are_the_paper_s():
    *_, last = iterate(np.rint(255 * IMAGE).astype(np.uint8), max_iter=5)
    np.testing.assert_allclose(last.u, denoise(IMAGE, a=0.01, b=0.005, max_iter=5, backend="numpy").image)


@pytest.mark.parametrize("tau", [None, "auto"])
def test_a_caller_s_own_weight_gives_what_the_same_model_of_ours_does(tau):
    own = SimpleNamespace(**vars(OWN), lipschitz=0.02) if tau else OWN
    theirs, ours = (
        list(iterate(IMAGE, tau=tau, max_iter=9, **x))[-1] for x in ({"model": own}, {"a": 0.02, "b": 0.01})
    )
    np.testing.assert_allclose(theirs.u, ours.u)


def test_a_change_to_an_update_shows(monkeypatch):
    monkeypatch.setattr(updates, "update_magnitude", lambda slope, *_: np.zeros(slope.shape[1:]))
    assert not next(iterate(IMAGE)).q.any()


def test_changing_a_state_does_not_change_the_next():
    states = iterate(IMAGE, max_iter=2)
    for part in next(states)[:3]:
        part[:] = 0
    assert next(states).energy == list(iterate(IMAGE, max_iter=2))[1].energy


@pytest.mark.parametrize(
    ("image", "options", "cause"),
    [
        (np.zeros((8, 8, 3)), {}, "one gray picture"),
        (np.full((8, 8), np.nan), {}, "not finite"),
        (IMAGE, {"model": object()}, "methods weight and slope"),
        (IMAGE, {"model": OWN, "a": 0.1}, "no effect on a model of your own"),
        (IMAGE, {"model": OWN, "tau": "auto"}, "lipschitz"),
        (IMAGE, {"max_iter": 0}, "^max_iter must be"),
    ],
)
def test_bad_input_is_refused_at_the_call(image, options, cause):
    with pytest.raises(HalmError, match=cause):
        iterate(image, **options)


def test_a_weight_that_gives_no_number_is_an_error():
    with pytest.raises(HalmError, match="nan after iteration 1"):
        list(iterate(IMAGE, model=SimpleNamespace(weight=np.sqrt, slope=np.sqrt)))
