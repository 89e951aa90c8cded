"""What the check sees of each pixel, and how much of what was removed it gives back there.

Noise is symmetric, has no edges or lines, and is as strong on flat ground as beside a stroke. The sums that are taken
here show where that does not hold. kernel/removed.h follows this file. Any change here needs `make fit`.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from halm_cli.kernel import kernel, uses_kernel
from halm_cli.noise.blocks import BLOCK, squares_of

MARGIN = 2 * BLOCK  # A line is followed this far to either side of a block.
LARGEST_REMOVED, LARGEST_RESULT = 1e4, 1e9  # In deviations. The powers of larger values would overflow.


class BlockSums(NamedTuple):
    """Means over each block. With r for what was removed, the first four are also the first four clues."""

    energy: np.ndarray  # r²
    smooth_energy: np.ndarray  # The square of r after a blur of 3×3 pixels.
    detail: np.ndarray  # The squares of the result's gradient and of its ridge.
    lines: np.ndarray  # The squares of r's sums along the row and down the column.
    quiet: np.ndarray  # Near 1 where the input varies far less than noise does. It is the fifth clue.
    size: np.ndarray  # |r|
    fourth: np.ndarray  # r⁴
    ridge_energy: np.ndarray  # The square of the ridge, which is the result less its blur.
    flat: np.ndarray  # Near 1 where the result has no detail.
    flat_energy: np.ndarray  # That times r².
    tied: np.ndarray  # Near 1 where the input equals the next pixels across and down.
    third: np.ndarray  # r³
    across: np.ndarray  # r times the next r across.
    down: np.ndarray
    on_ridge: np.ndarray  # r times the ridge.
    ridge_third: np.ndarray


CLUES = 5


def padded_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Whole blocks, and an even number of them across, as the kernel may take two at a time."""
    return -(-shape[-2] // BLOCK) * BLOCK, -(-shape[-1] // (2 * BLOCK)) * 2 * BLOCK


def no_clues(planes: np.ndarray) -> np.ndarray:
    """What `examine` adds to, for planes of (frames, rows, columns)."""
    return np.zeros((CLUES, len(planes), *padded_shape(planes.shape)), planes.dtype)


def examine(noisy: np.ndarray, result: np.ndarray, deviation: float, clues: np.ndarray) -> np.ndarray:
    """The `BlockSums` of one plane, as (sums, frames, blocks down, blocks across). Its clues are added to `clues`."""
    frames, rows, columns = noisy.shape
    height, width = clues.shape[-2:]
    if uses_kernel(noisy, result):
        sums = np.empty((len(BlockSums._fields), frames, height // BLOCK, width // BLOCK), np.float32)
        arrays = np.ascontiguousarray(noisy), np.ascontiguousarray(result)
        kernel.examine(*arrays, rows, columns, 1 / deviation, clues, sums)
        return sums[..., : -(-columns // BLOCK)]
    margins = (0, 0), (MARGIN, MARGIN + height - rows), (MARGIN, MARGIN + width - columns)
    removed = np.pad(((noisy - result) / deviation).clip(-LARGEST_REMOVED, LARGEST_REMOVED), margins, "reflect")
    kept = np.pad((result / deviation).clip(-LARGEST_RESULT, LARGEST_RESULT), margins, "reflect")

    def at(planes: np.ndarray, down: int = 0, across: int = 0) -> np.ndarray:
        return planes[:, MARGIN + down : MARGIN + down + height, MARGIN + across : MARGIN + across + width]

    def blurred(planes: np.ndarray) -> np.ndarray:
        return np.sum([at(planes, y, x) / (4 << abs(y) + abs(x)) for y, x in product((-1, 0, 1), repeat=2)], axis=0)

    r, ridge, given = at(removed), at(kept) - blurred(kept), kept + removed
    detail = (at(kept, 0, 1) - at(kept, 0, -1)) ** 2 + (at(kept, 1, 0) - at(kept, -1, 0)) ** 2 + 16 * ridge**2
    forward, backward = ((at(given, 0, k) - at(given)) ** 2 + (at(given, k, 0) - at(given)) ** 2 for k in (1, -1))
    steps, flat = range(-MARGIN, MARGIN + 1, BLOCK), 1 / (1 + detail)
    along = squares_of(np.sum([at(removed, 0, k) for k in steps], axis=0)).sum(axis=-1, keepdims=True)
    below = squares_of(np.sum([at(removed, k, 0) for k in steps], axis=0)).sum(axis=-2, keepdims=True)
    lines = (along**2 + below**2).swapaxes(-3, -2).reshape(r.shape) / (2 * BLOCK * len(steps))
    each = BlockSums(
        *(r**2, blurred(removed) ** 2, detail, lines, 1 / (1 + 8 * (forward + backward))),
        *(abs(r), r**2 * r**2, ridge**2, flat, flat * r**2, 1 / (1 + 1e3 * forward)),
        *(r**2 * r, r * at(removed, 0, 1), r * at(removed, 1, 0), r * ridge, ridge**2 * ridge),
    )
    clues += each[:CLUES]
    return np.array([squares_of(own).mean(axis=(-2, -1)) for own in each])[..., : -(-columns // BLOCK)]


def shares_from(clues: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each pixel, from 0 to 1: s²/(1 + s²), where s is a constant plus the weighted sum of its clues.

    `weights` holds those of the clues and then the constant, for each block. The shares that the four nearest blocks
    would give are blended.
    """
    height, width = clues.shape[-2:]

    def nearest(length: int, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Along one axis: each pixel's two blocks, and how much each counts."""
        before, beyond = np.divmod((np.arange(length) + 0.5) / BLOCK - 0.5, 1)
        return [((before + k).astype(int).clip(0, count - 1), part) for k, part in enumerate((1 - beyond, beyond))]

    shares = np.zeros_like(clues[0])
    for (rows, down), (columns, across) in product(*map(nearest, (height, width), weights.shape[-2:])):
        own = weights[..., columns][..., rows, :]
        square = np.square(np.einsum("k...,k...", own[:CLUES], clues) + own[CLUES])
        shares += np.outer(down, across) * (1 - 1 / (1 + square))
    return shares


def move_back(given: np.ndarray, shares: np.ndarray, result: np.ndarray) -> tuple[float, float]:
    """Move the result's channels towards the given ones, in place. Gives the energy between them, before and after."""
    if uses_kernel(given, shares, result) and given.strides[-1] == result.strides[-1] == 4:
        return kernel.move_back(given, shares[None], result)
    before = np.square(given - result).sum(dtype=np.float64)
    result += shares * (given - result)
    return float(before), float(np.square(given - result).sum(dtype=np.float64))
