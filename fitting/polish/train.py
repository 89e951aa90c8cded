"""One stage of the fit. It saves its state as it goes, and goes on from there if it is started again."""

import math
import time
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from .model import Network
from .stages import Stage

CROP = 64
MUON_RATE, ADAM_RATE, DECAY = 0.004, 0.0015, 0.03  # At 0.002 and at 0.02, a short fit gains far less.
WARM_UP, SAVE_EVERY = 100, 500  # Steps.
# An example counts by the share of its error that is removed, as in decibels, unless it has less than about this.
SMALL_ERROR = 0.05


class Examples:
    def __init__(self, planes: np.ndarray, descriptions: np.ndarray) -> None:
        self.planes, self.descriptions, self.inputs = planes, torch.tensor(descriptions), planes.shape[1] // 3 * 2
        errors = [np.square(own[self.inputs :], dtype=np.float32).mean() for own in planes]
        self.weights = 1 / (torch.tensor(errors) + SMALL_ERROR)

    def errors(self, network: Network, batch: int, seed: tuple[int, ...]) -> tuple[Tensor, Tensor]:
        """On a batch of random crops: with the network's correction, and without."""
        rng = np.random.default_rng(seed)
        chosen = rng.integers(len(self.planes), size=batch)
        corners = 2 * rng.integers((self.planes.shape[-1] - CROP) // 2 + 1, size=(batch, 2))
        crops = [
            self.planes[k, :, y : y + CROP, x : x + CROP][:, ::down, ::across]
            for k, (y, x), (down, across) in zip(chosen, corners, rng.choice([1, -1], (batch, 2)), strict=True)
        ]
        inputs, targets = torch.from_numpy(np.stack(crops)).float().split(self.inputs, 1)
        corrections = network(inputs.contiguous(memory_format=torch.channels_last), self.descriptions[chosen])
        after, before = (x.square().mean((1, 2, 3)) * self.weights[chosen] for x in (corrections - targets, targets))
        return after.mean(), before.mean()


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all brought near 1 (Jordan and others, 2024).

    PyTorch's own computes in bfloat16, which most processors emulate very slowly.
    """

    def __init__(self, matrices: list[torch.nn.Parameter]) -> None:
        super().__init__(matrices, {"lr": MUON_RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for matrix in group["params"]:
            momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix)).lerp_(matrix.grad, 0.05)
            ahead, (rows, columns) = matrix.grad.lerp(momentum, 0.95), matrix.shape
            change = _flattened(ahead) if rows <= columns else _flattened(ahead.T).T * math.sqrt(rows / columns)
            matrix.mul_(1 - group["lr"] * DECAY).sub_(change, alpha=group["lr"])


def _flattened(wide: Tensor) -> Tensor:
    """Five Newton-Schulz steps, each of which applies a polynomial to the singular values."""
    wide = wide / wide.norm().clamp(1e-7)
    for _ in range(5):
        square = wide @ wide.T
        wide = 3.4445 * wide + (2.0315 * square @ square - 4.775 * square) @ wide
    return wide


def _optimisers(network: Network) -> list[torch.optim.Optimizer]:
    """Muon for the filters but the last, and Adam for the rest."""
    filters = [layer.weights for name, layer in network.layers.items() if name != "out0"]
    rest = [values for values in network.parameters() if not any(values is own for own in filters)]
    return [Muon(filters), torch.optim.AdamW(rest, ADAM_RATE, (0.9, 0.99), weight_decay=DECAY, fused=True)]


def load_network(path: Path) -> Network:
    state = torch.load(path)["network"]
    network = Network(len(state["layers.out0.bias"]) // 12, state["summary.weight"].shape[1])
    network.load_state_dict(state)
    return network


def train(stage: Stage, examples: Examples, work: Path, seed: tuple[int, ...]) -> None:
    """Each step has its own seed, so an interruption does not change the result."""
    torch.set_num_threads(1)  # Another number would round differently.
    torch.manual_seed(seed[0])
    network = Network(stage.planes, examples.descriptions.shape[1])
    if stage.after:
        network.start_from(load_network(stage.after.state_in(work)))
    optimisers, path, done = _optimisers(network), stage.state_in(work), 0
    parts = {"network": network, "muon": optimisers[0], "adam": optimisers[1]}
    if path.exists():
        saved = torch.load(path)
        done = saved["steps"]
        for name, part in parts.items():
            part.load_state_dict(saved[name])
    sums = np.zeros(2)
    for step in range(done + 1, stage.steps + 1):
        falling = (stage.steps + 1 - step) / stage.steps
        after, before = examples.errors(network, stage.batch, (*seed, step))
        after.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 0.5, foreach=True)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = optimiser.defaults["lr"] * min(step / WARM_UP, falling)
            optimiser.step()
            optimiser.zero_grad()
        sums += after.item(), before.item()
        if step % SAVE_EVERY == 0 or step == stage.steps:
            unfinished = path.with_suffix(".part")
            torch.save({name: part.state_dict() for name, part in parts.items()} | {"steps": step}, unfinished)
            unfinished.replace(path)
            gain, sums = 10 * math.log10(sums[1] / sums[0]), np.zeros(2)
            print(f"{time.strftime('%X')} {stage.name}: step {step} of {stage.steps}, {gain:.3f} dB", flush=True)
