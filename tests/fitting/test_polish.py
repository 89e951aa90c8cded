"""The fit of --polish, on stand-in pictures. Those that need PyTorch run once `make fit` has installed it."""

from unittest.mock import Mock

import numpy as np
import pytest

from fitting.polish.examples import make_pair
from fitting.polish.stages import Stage
from fitting.storage import save_coefficients
from halm_cli.polish import unet


@pytest.mark.parametrize("planes", [1, 3])
def test_a_seed_gives_the_same_examples_and_the_shipped_network_predicts_their_targets(data, planes):
    pairs = [make_pair(data, planes, (0, number)) for number in range(8)]
    np.testing.assert_equal(pairs[0], make_pair(data, planes, (0, 0)))
    ratios = []
    for stacked, description in pairs:
        inputs, targets = np.split(stacked.astype(np.float32), [2 * planes])
        ratios.append(np.var(targets - unet.Network(planes, description).predict(inputs)) / np.var(targets))
    assert np.median(ratios) < 0.97


@pytest.mark.parametrize("planes", [1, 3])
def test_a_stage_goes_on_where_it_stopped_and_numpy_computes_what_was_fitted(data, planes, here, monkeypatch):
    torch = pytest.importorskip("torch")
    from fitting.polish.train import Examples, load_network, train

    stacked, description = make_pair(data, planes, (0, 0))
    examples = Examples(stacked[None], description[None])
    monkeypatch.setattr("fitting.polish.train.SAVE_EVERY", 1)
    train(Stage("whole", planes, 2), examples, here, (0,))
    with monkeypatch.context() as patch:
        patch.setattr("builtins.print", Mock(side_effect=InterruptedError))  # It prints each time it has saved.
        with pytest.raises(InterruptedError):
            train(Stage("resumed", planes, 2), examples, here, (0,))
    train(Stage("resumed", planes, 2), examples, here, (0,))
    whole, resumed = (load_network(here / f"{name}.pt") for name in ("whole", "resumed"))
    np.testing.assert_equal(whole.coefficients(), resumed.coefficients())

    save_coefficients(here / "fitted.npy", whole.coefficients())
    monkeypatch.setattr(unet, "coefficients_path", lambda planes: here / "fitted.npy")
    monkeypatch.setattr(unet, "_coefficients", unet._coefficients.__wrapped__)
    inputs = stacked[: 2 * planes, :64, :72].astype(np.float32)
    expected = whole(torch.tensor(inputs[None]), torch.tensor(description[None]))[0].detach().numpy()
    found = unet.Network(planes, description).predict(inputs)
    assert np.abs(found - expected).max() < 0.01 * expected.std()
