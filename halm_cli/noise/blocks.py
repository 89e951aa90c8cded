"""Planes as 8×8 blocks, and each block's statistics, such as its power in ten bands of its cosine transform."""

from typing import NamedTuple

import numpy as np

from halm_cli.kernel import kernel, uses_kernel
from halm_cli.texture.groups import BLOCK, cosine_basis

# Frequencies are taken in pairs. A coefficient's ring is the higher of its two pairs. Ring 0 is one band, and
# each other ring is three: mostly across, mostly down, and diagonal.
_DOWN, _ACROSS = np.indices((BLOCK, BLOCK)) // 2
RING = np.maximum(_DOWN, _ACROSS)
BAND = np.where(RING == 0, 0, 3 * RING - 2 + (_DOWN > _ACROSS) + 2 * (_DOWN == _ACROSS))
RINGS, BANDS = RING.max() + 1, BAND.max() + 1


def _averaging(members: np.ndarray) -> np.ndarray:
    return (members / members.sum(axis=0)).astype(np.float32)


_IN_BAND = np.eye(BANDS)[BAND.ravel()[1:]]  # Without the block's mean.
_BAND_MEANS = _averaging(_IN_BAND)
TOTAL = _averaging(_IN_BAND.sum(axis=0))  # From the bands' powers to the variance of a pixel.
RING_MEANS = _averaging(_IN_BAND.T @ np.eye(RINGS)[RING.ravel()[1:]])  # From the bands' powers to the rings'.
_COSINES = np.ascontiguousarray(np.kron(cosine_basis(BLOCK), cosine_basis(BLOCK))[1:].T, np.float32)
BANDS_AND_WEIGHTS = BAND.astype(np.int32), np.r_[0, _BAND_MEANS.sum(axis=1)].astype(np.float32)  # For the kernel.
LEAST_VARIANCE = 1e-36  # It keeps the skewness and the kurtosis of a constant block at 0.


class Blocks(NamedTuple):
    """The fields have the shape (..., block rows, block columns). `powers` and `equal` have one more axis."""

    powers: np.ndarray  # In each band. White noise has its variance in all.
    mean: np.ndarray
    variance: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray
    # The shares of the pixels that equal the one before, the one above, and each of two given values.
    equal: np.ndarray

    @property
    def varies(self) -> np.ndarray:
        return self.equal[..., 0] < 1

    def select(self, index: int | np.ndarray) -> "Blocks":
        return Blocks(*(field[index] for field in self))


def describe(planes: np.ndarray, extremes: tuple[float, float] = (np.nan, np.nan)) -> Blocks:
    """`planes` is (..., rows, columns), with sides that are multiples of 8. kernel/blocks.h follows this."""
    if uses_kernel(planes):
        *others, rows, columns = planes.shape
        table = np.empty((*others, rows // BLOCK, columns // BLOCK, kernel.STATISTICS), np.float32)
        size = planes.size // columns, columns
        kernel.describe_blocks(np.ascontiguousarray(planes), *size, *BANDS_AND_WEIGHTS, *extremes, table)
        mean, variance, skewness, kurtosis = (table[..., BANDS + k] for k in range(4))
        return Blocks(table[..., :BANDS], mean, variance, skewness, kurtosis, table[..., BANDS + 4 :])
    blocks = cut(planes)
    equal = [_ties(blocks, 1), _ties(blocks, BLOCK), *(share(blocks == value) for value in extremes)]
    mean = blocks[..., 0] + (blocks - blocks[..., :1]).mean(axis=-1)  # This is exact in a constant block.
    centred = blocks - mean[..., None]
    variance = np.square(centred).mean(axis=-1)
    standard = centred / np.sqrt(variance + LEAST_VARIANCE)[..., None]
    squares = np.square(standard)
    skewness, kurtosis = (squares * standard).mean(axis=-1), np.square(squares).mean(axis=-1)
    powers = np.square(centred @ _COSINES) @ _BAND_MEANS
    return Blocks(powers, mean, variance, skewness, kurtosis, np.stack(equal, axis=-1))


def squares_of(planes: np.ndarray) -> np.ndarray:
    """From (..., rows, columns) to (..., block rows, block columns, 8, 8). The sides must be multiples of 8."""
    *others, rows, columns = planes.shape
    return planes.reshape(*others, rows // BLOCK, BLOCK, columns // BLOCK, BLOCK).swapaxes(-3, -2)


def cut(planes: np.ndarray) -> np.ndarray:
    """As `squares_of`, with each block's 64 pixels on one axis. That takes a copy."""
    squares = squares_of(planes)
    return squares.reshape(*squares.shape[:-2], BLOCK**2)


def padded(planes: np.ndarray, multiple: int) -> np.ndarray:
    """Mirrored below and on the right, up to a multiple of `multiple`."""
    extra = [(0, 0)] * (planes.ndim - 2) + [(0, -side % multiple) for side in planes.shape[-2:]]
    return np.pad(planes, extra, "symmetric") if any(after for _, after in extra) else planes


def in_bands(spectrum: np.ndarray) -> np.ndarray:
    """From the (8, 8) variances of a block's cosines to what `Blocks.powers` is on average."""
    return spectrum.ravel()[1:] @ _BAND_MEANS


def share(flags: np.ndarray) -> np.ndarray:
    """Of the 64 flags of each block, the share that is set."""
    counts = np.bitwise_count(np.packbits(flags).view(np.uint64))
    return counts.reshape(flags.shape[:-1]) / np.float32(BLOCK**2)


def _ties(blocks: np.ndarray, step: int) -> np.ndarray:
    """The share of each block's pixels that equal the one `step` before. It is 1 in a constant block."""
    equal = np.empty(blocks.shape, bool)
    np.equal(blocks.ravel()[step:], blocks.ravel()[:-step], out=equal.ravel()[step:])
    equal[..., :step] = True
    return share(equal)
