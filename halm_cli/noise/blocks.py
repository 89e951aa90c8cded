"""Planes as 8×8 blocks, and each block's power in ten bands of its cosine transform."""

import numpy as np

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


def cut(planes: np.ndarray) -> np.ndarray:
    """From (..., rows, columns) to (..., block rows, block columns, 64). The sides must be multiples of 8."""
    *others, rows, columns = planes.shape
    parts = planes.reshape(*others, rows // BLOCK, BLOCK, columns // BLOCK, BLOCK)
    return parts.swapaxes(-3, -2).reshape(*others, rows // BLOCK, columns // BLOCK, BLOCK**2)


def padded(planes: np.ndarray, multiple: int) -> np.ndarray:
    """Mirrored below and on the right, up to a multiple of `multiple`."""
    extra = [(0, 0)] * (planes.ndim - 2) + [(0, -side % multiple) for side in planes.shape[-2:]]
    return np.pad(planes, extra, "symmetric") if any(after for _, after in extra) else planes


def band_powers(blocks: np.ndarray) -> np.ndarray:
    """From (..., 64) to (..., BANDS). White noise has its variance in each. The products are too small to thread."""
    cosines = blocks @ _COSINES
    return np.square(cosines, out=cosines) @ _BAND_MEANS


def in_bands(spectrum: np.ndarray) -> np.ndarray:
    """From the (8, 8) variances of a block's cosines to what `band_powers` gives on average."""
    return spectrum.ravel()[1:] @ _BAND_MEANS


def share(flags: np.ndarray) -> np.ndarray:
    """Of the 64 flags of each block, the share that is set."""
    counts = np.bitwise_count(np.packbits(flags).view(np.uint64))
    return counts.reshape(flags.shape[:-1]) / np.float32(BLOCK**2)


def ties(blocks: np.ndarray, step: int = 1) -> np.ndarray:
    """The share of each block's pixels that equal the one `step` before. It is 1 in a constant block."""
    equal = np.empty(blocks.shape, bool)
    np.equal(blocks.ravel()[step:], blocks.ravel()[:-step], out=equal.ravel()[step:])
    equal[..., :step] = True
    return share(equal)
