"""The one operation of the network. Layers are (rows, columns, channels). The kernel does the same for float32."""

from typing import NamedTuple

import numpy as np

from halm_cli.kernel import kernel, uses_kernel


class Filters(NamedTuple):
    weights: np.ndarray  # (side, side, inputs, outputs).
    bias: np.ndarray


def unfolded(layer: np.ndarray) -> np.ndarray:
    """Each pixel's channels become 2×2 pixels."""
    rows, columns, channels = layer.shape
    return layer.reshape(rows, columns, 2, channels // 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns, channels // 4)


def add_convolution(target: np.ndarray, layer: np.ndarray, filters: Filters, rectify: bool = False) -> np.ndarray:
    """target += filters ∗ layer + bias, with zeros beyond the border. If `rectify`, max(layer, 0) is filtered.

    The target may be the layer itself. If it has half the layer's size, the filters are applied at every other pixel.
    If it has twice its size, their outputs are unfolded. Returns the target.
    """
    (rows, columns, inputs), (side, *_, outputs) = layer.shape, filters.weights.shape
    stride, unfold = max(rows // len(target), 1), len(target) > rows
    if uses_kernel(layer):
        kernel.add_convolution(layer, rows, columns, inputs, *filters, side, stride, rectify, unfold, target)
        return target
    border = (side - stride) // 2
    padded = np.pad(np.maximum(layer, 0) if rectify else layer, [(border, border), (border, border), (0, 0)])
    sums = np.tile(filters.bias.astype(layer.dtype), (rows // stride, columns // stride, 1))
    for down, across in np.ndindex(side, side):
        under = padded[down : down + rows : stride, across : across + columns : stride]
        sums += (under.reshape(-1, inputs) @ filters.weights[down, across]).reshape(-1, columns // stride, outputs)
    target += unfolded(sums) if unfold else sums
    return target
