"""Fit a perceptron to rows, under the loss of each of the four networks."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, silu, smooth_l1_loss

from halm_cli.noise.bins import BIN, BINS
from halm_cli.noise.blocks import BLOCK
from halm_cli.noise.check import LOG_WEIGHTS
from halm_cli.noise.network import WIDTHS, Reading
from halm_cli.noise.removed import CLUES

from .designs import Design
from .storage import SEED
from .targets import INVISIBLE, INVISIBLE_IN_NOISE, STRENGTHS, Rows

# For the check: the change of a clean picture that hardly counts, over its range, and the weights in `check_loss`.
UNHARMED, HARM_WEIGHT, PRICE = 0.005, 2.0, 0.02

# The full size counts as much as the other levels together, and the bins of one level alike.
_LEVEL_OF_BIN = np.searchsorted(BIN[:, 0, 0], range(BINS), "right") - 1
_BIN_WEIGHTS = torch.tensor(
    BINS * (np.array([3, 1.3, 1.1, 0.6]) / 6 / np.bincount(_LEVEL_OF_BIN))[_LEVEL_OF_BIN]
).float()


def _pinball(error: Tensor, share: float | Tensor) -> Tensor:
    """Least at that quantile of the target. `error` is the target less the output."""
    return torch.maximum(share * error, (share - 1) * error)


def reading_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """Absolute errors, so that a picture that may be texture or noise is read as one, and not as their mean."""
    out, true, known = (Reading(*x.split(list(WIDTHS), 1)) for x in (outputs, targets.nan_to_num(), ~targets.isnan()))

    def distance(name: str) -> Tensor:
        return smooth_l1_loss(getattr(out, name), getattr(true, name), reduction="none", beta=0.05)

    terms = Reading(
        spectrum=2.5 * _BIN_WEIGHTS * distance("spectrum"),
        peaks=0.5 * distance("peaks"),
        bounds=_pinball(true.bounds - out.bounds, torch.tensor([0.1, 0.9])),
        spread=3 * distance("spread"),
        law=1.5 * distance("law"),
        kind=-3 * true.kind * out.kind.log_softmax(1),
        white=0.3 * binary_cross_entropy_with_logits(out.white, true.white, reduction="none"),
        stains=2 * binary_cross_entropy_with_logits(out.stains, true.stains, reduction="none"),
    )
    return sum((term * mask).mean() for term, mask in zip(terms, known, strict=True))


def local_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """Above the median, as a camera's noise is patchy, and what is left of it costs more than a little too much."""
    return _pinball(targets - outputs, 0.6).mean()


# A spline through the losses at STRENGTHS, at finer steps. Straight lines would put every optimum on one of them.
FINE_STRENGTHS = np.linspace(*np.log(STRENGTHS[[0, -1]]), 47)
_SPLINE = torch.tensor(CubicSpline(np.log(STRENGTHS), np.eye(len(STRENGTHS)), bc_type="natural")(FINE_STRENGTHS).T)


def _interpolated(losses: Tensor, chosen: Tensor) -> Tensor:
    """At the logarithms of the strengths chosen. Beyond those that were tried, the loss rises steeply."""
    inside, fine = chosen.clamp(*FINE_STRENGTHS[[0, -1]]), losses @ _SPLINE.float()
    place = (inside - FINE_STRENGTHS[0]) / (FINE_STRENGTHS[1] - FINE_STRENGTHS[0])
    below = place.long().clamp(0, len(FINE_STRENGTHS) - 2)
    ends = fine.gather(1, torch.stack([below, below + 1], 1))
    return torch.lerp(ends[:, 0], ends[:, 1], place - below) + 0.3 * (chosen - inside).abs()


def tuning_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """The logarithm of the final error. Where a setting makes no difference, it is drawn to its usual value."""
    # Large losses, which come from pictures that were misread, are drawn in, or they would drown all others.
    offset, losses = targets[:, 0], 0.03 * torch.asinh(targets[:, 1:] / 0.03)
    (strength, tilt, odds), (with_second, down, up) = outputs.T, losses.T[:3]
    strength = strength - offset
    loss = _interpolated(losses[:, 3:], strength)
    loss = loss + tilt * (up - down) / 2 + tilt**2 * ((up + down) / 2).clamp(0.001) + 0.3 * (tilt.abs() - 1).relu()
    helps = binary_cross_entropy_with_logits(odds, (with_second < 0).float(), with_second.abs(), reduction="none")
    return (loss + helps + 0.005 * strength**2).mean()


def check_errors(outputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Each picture's error after the check and with all put back, and the mean share. As `removed.shares_from`."""
    clues, removed, crossed, error, _ = targets.split([CLUES * BLOCK**2, BLOCK**2, BLOCK**2, 1, 2], -1)
    weights = outputs.clamp(*LOG_WEIGHTS).exp()
    sums = (weights[..., :CLUES, None] * clues.unflatten(-1, (CLUES, -1))).sum(-2) + weights[..., CLUES:]
    shares = 1 - 1 / (1 + sums.square())
    after, before = (error.sum((1, 2)) + (t * (2 * crossed + t * removed)).sum((1, 2)) for t in (shares, 1))
    return after.clamp(0), before.clamp(0), shares.mean((1, 2))


def check_loss(outputs: Tensor, targets: Tensor) -> Tensor:
    """The logarithm of a picture's error, which counts more where it exceeds the input's.

    Each share has a small price too, so that a good result is left as it is.
    """
    after, before, share = check_errors(outputs, targets)
    noise, extent = targets[:, 0, -2:].T
    invisible = torch.minimum(INVISIBLE**2 * extent, INVISIBLE_IN_NOISE**2 * noise)
    floor = torch.where(noise > 0, invisible, UNHARMED**2 * extent)
    after, before = ((x + floor + 1e-6).log() for x in (after, before))
    return (after + HARM_WEIGHT * (noise > 0) * (after - before).relu() + PRICE * share).mean()


class Perceptron(nn.Module):
    """As `network.predict`."""

    def __init__(self, inputs: int, design: Design) -> None:
        super().__init__()
        self.first, self.last = nn.Linear(inputs, design.width), nn.Linear(design.width, design.outputs)
        self.hidden = nn.ModuleList(nn.Linear(design.width, design.width) for _ in range(design.depth))

    def forward(self, inputs: Tensor) -> Tensor:
        layer = self.first(inputs)
        for hidden in self.hidden:
            layer = layer + hidden(silu(layer))
        return self.last(silu(layer))

    def coefficients(self) -> Rows:
        values = {}
        for place, layers in (("first", [self.first]), ("hidden", self.hidden), ("last", [self.last])):
            weights = np.array([layer.weight.detach().numpy().T for layer in layers])
            bias = np.array([layer.bias.detach().numpy() for layer in layers])
            values |= {f"{place} weights": weights, f"{place} bias": bias}
        return {key: value if "hidden" in key else value[0] for key, value in values.items()}


def train(name: str, rows: Rows, design: Design) -> Rows:
    """The coefficients, by their names in network.py. A twentieth of the rows only shows the loss."""
    loss = {"reading": reading_loss, "local": local_loss, "tuning": tuning_loss, "check": check_loss}[name]
    table = rows["inputs"].reshape(-1, rows["inputs"].shape[-1])
    centre, scale = (np.float32(x) for x in (table.mean(axis=0, dtype=float), table.std(axis=0, dtype=float) + 1e-2))
    inputs, targets = torch.tensor(((rows["inputs"] - centre) / scale).clip(-6, 6)), torch.from_numpy(rows["targets"])
    count = len(inputs) * 19 // 20
    models = [_fitted(inputs[:count], targets[:count], loss, design, SEED + 1 + k) for k in range(design.fits)]
    with torch.no_grad():
        outputs = sum(model(inputs) for model in models) / len(models)
    fitted, unseen = (loss(outputs[part], targets[part]).item() for part in (slice(count), slice(count, None)))
    print(f"{name}: {len(inputs)} rows, loss {fitted:.4f} on those fitted and {unseen:.4f} on the rest", flush=True)
    each = [model.coefficients() for model in models]
    values = {"centre": centre, "scale": scale} | {key: np.stack([own[key] for own in each]) for key in each[0]}
    for key in [key for key in values if key.endswith("weights")]:
        factor = values[f"{key} factor"] = np.abs(values[key]).max(axis=-2, keepdims=True) / 127
        values[key] = np.rint(values[key] / factor).astype(np.int8)
    return {f"{name} {key}": value for key, value in values.items()}


def _fitted(inputs: Tensor, targets: Tensor, loss: Callable[..., Tensor], design: Design, seed: int) -> Perceptron:
    torch.manual_seed(seed)
    count, width, batch = len(inputs), inputs.shape[-1], design.batch
    model = Perceptron(width, design)
    model.last.bias.data += design.start
    optimiser = torch.optim.AdamW(model.parameters(), weight_decay=design.decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 5e-3, design.epochs * (count // batch), pct_start=0.1)
    for _ in range(design.epochs):
        for chosen in torch.randperm(count)[: count // batch * batch].split(batch):
            optimiser.zero_grad()
            jitter = design.jitter * torch.randn(batch, width) if design.jitter else 0
            loss(model(inputs[chosen] + jitter), targets[chosen]).backward()
            optimiser.step()
            schedule.step()
    return model
