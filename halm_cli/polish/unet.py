"""A small U-net that predicts the error of the texture pass. `make fit` fits one for gray and one for colour.

It works at half, quarter and eighth size. At each, a layer is made from the finer one (`in`), takes residual steps
(`down`), gets what the coarser size has found, takes more steps (`up`), and is handed back to the finer one (`out`).
"""

from functools import cache
from pathlib import Path

import numpy as np

from halm_cli.noise.blocks import padded
from halm_cli.noise.network import probability
from halm_cli.polish.convolution import Filters, add_convolution

CELL = 8  # The pixels under one of the coarsest layer's, along each axis.
VECTOR = 16  # The kernel needs a multiple of this many outputs.
TERMS = 3  # Of each plane's correction: a constant, and factors on the plane's two inputs.


def coefficients_path(planes: int) -> Path:
    return Path(__file__).with_name("gray.npy" if planes == 1 else "colour.npy")


@cache
def _coefficients(planes: int) -> dict[str, np.ndarray]:
    stored = np.load(coefficients_path(planes))
    values = {name: stored[name].astype(np.float32) for name in stored.dtype.names}
    for name in ("out0 weights", "out0 bias"):
        *others, outputs = values[name].shape
        values[name] = np.pad(values[name], [(0, 0)] * len(others) + [(0, -outputs % VECTOR)])
    return values


class Network:
    """For one description of the noise, which moves the biases of the layers that change the size."""

    def __init__(self, planes: int, description: np.ndarray) -> None:
        values = _coefficients(planes)
        summary = description @ values["summary weights"] + values["summary bias"]
        summary *= probability(summary)
        self.filters: dict[str, Filters] = {}
        for name in sorted({key.split()[0] for key in values} - {"summary"}):
            shift = summary @ values[f"{name} by noise"] if f"{name} by noise" in values else 0
            self.filters[name] = Filters(values[f"{name} weights"], values[f"{name} bias"] + shift)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """From `network_inputs` to each plane's correction, in deviations."""
        count, rows, columns = inputs.shape
        inputs = padded(inputs, CELL)
        layer, last = self._features(0, np.stack(list(inputs), axis=-1)), self.filters["out0"]
        outputs = add_convolution(np.zeros((*layer.shape[:2], len(last.bias)), layer.dtype), layer, last)
        # Each of its pixels holds the terms for 2×2 pixels of each plane.
        terms = outputs[..., : 2 * count * TERMS].reshape(*layer.shape[:2], 2, 2, -1, TERMS)
        correction = np.empty_like(inputs[::2])
        for down, across, plane in np.ndindex(2, 2, count // 2):
            constant, *factors = np.moveaxis(terms[:, :, down, across, plane], -1, 0)
            removed, detail = inputs[2 * plane : 2 * plane + 2, down::2, across::2]
            correction[plane, down::2, across::2] = constant + factors[0] * removed + factors[1] * detail
        return correction[:, :rows, :columns]

    def _features(self, level: int, finer: np.ndarray) -> np.ndarray:
        first = self.filters[f"in{level}"]
        layer = np.zeros((finer.shape[0] // 2, finer.shape[1] // 2, len(first.bias)), finer.dtype)
        add_convolution(layer, finer, first)
        self._take_steps(f"down{level}", layer)
        if back := self.filters.get(f"out{level + 1}"):
            add_convolution(layer, self._features(level + 1, layer), back)
        self._take_steps(f"up{level}", layer)
        return layer

    def _take_steps(self, prefix: str, layer: np.ndarray) -> None:
        for name, filters in self.filters.items():
            if name.startswith(prefix):
                add_convolution(layer, layer, filters, rectify=True)
