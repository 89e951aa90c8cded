"""Colour mosaics: one channel in which each 2×2 cell holds red, blue and two greens, as a camera's sensor has them."""

from collections.abc import Sequence

import numpy as np

from halm_cli.image.windows import Box
from halm_cli.noise.survey import spread

SUB_GRIDS = [(slice(row, None, 2), slice(column, None, 2)) for row in (0, 1) for column in (0, 1)]

HADAMARD = np.kron([[1, 1], [1, -1]], [[1, 1], [1, -1]]) / 2  # From the sub-grids to their sum and three differences.
COLOUR_STRENGTH = 1.2  # On the differences, as developing amplifies their noise. benchmarks/raw.py measures it.

LOOKED_AT = 16  # Patches.
FEWEST_VALUES = 17  # A dither has fewer.
# The rest are ratios of powers. The two greens differ only by chance, and the other colours clearly by more.
CLEAR, STRONG = 2.0, 30.0
GREENS_BY_CHANCE, GREENS_APART = 0.01, 0.03  # Of the noise, and of the difference between red and blue.
FAINT = 2e-3  # Of the whole pattern. The scene's own detail leaks about that much into each of its parts.
LEAST_COLOUR = 0.05  # Of the noise. A fainter pattern does no harm.


def side_by_side(patches: np.ndarray) -> np.ndarray:
    """With each patch's four sub-grids as its four quarters, so that all colours are measured together."""
    rows, columns = (side // 2 * 2 or 1 for side in patches.shape[-2:])
    down, across = (np.argsort(np.arange(side) % 2, kind="stable") for side in (rows, columns))
    return patches[..., down, :][..., across]


def as_four_channels(patches: np.ndarray) -> np.ndarray:
    """From one channel to four of half the size."""
    rows, columns = (side // 2 for side in patches.shape[-2:])
    return np.concatenate([patches[(..., *grid)][..., :rows, :columns] for grid in SUB_GRIDS])


def one_by_one(channels: np.ndarray) -> np.ndarray:
    """From four channels to one with four times as many patches."""
    return channels.reshape(1, -1, *channels.shape[2:])


def balanced_mixing(channels: np.ndarray, windows: Sequence[Box]) -> np.ndarray:
    """HADAMARD, turned so that the sum weights each sub-grid by its contrast. Gray detail then stays in the sum."""
    # A window that starts on an odd row or column has its sub-grids in another order.
    starts = np.array([2 * (rows.start % 2) + columns.start % 2 for rows, columns in windows] or [0])
    grids = (channels[starts ^ grid, range(channels.shape[1])] for grid in range(4))
    contrasts = [np.std(known) if (known := own[np.isfinite(own)]).size else 0 for own in grids]
    axes, triangle = np.linalg.qr(np.column_stack([contrasts, *HADAMARD[1:]]))
    return (axes * np.sign(np.diag(triangle))).T if min(contrasts) > 0 else HADAMARD


def pattern_in(patches: np.ndarray, windows: Sequence[Box]) -> str | None:
    """Either "mosaic", "chequers" or None. `patches` is (patches, rows, columns) of one channel.

    In a mosaic, one diagonal of each cell holds the same colour twice, and the other two colours that differ from it
    and from each other, by amounts that follow the scene. A weave has no such pair, or is the same everywhere.
    Strong chequers may be a mosaic whose red and blue are equal.
    """
    chosen = [k for k in spread(len(patches), LOOKED_AT) if not np.isnan(patches[k]).all()]
    if not chosen or min(patches.shape[1:]) < 18:
        return None
    some, corners = patches[chosen], np.array([(windows[k][0].start, windows[k][1].start) for k in chosen])
    brightness, detail, (across, down, diagonal) = _alternations(some, corners)
    known = ~np.isnan(brightness)
    if not known.any():
        return None
    greens, others = sorted(((across + sign * down)[known] / 2 for sign in (1, -1)), key=lambda x: np.sum(x**2))
    diagonal, (chance, apart) = diagonal[known], (np.mean(own**2) for own in (greens, others))
    colour, noise = apart + np.mean(diagonal**2), max(detail - 2 * apart - np.mean(diagonal**2), 0)
    has_two_greens = chance < GREENS_BY_CHANCE * noise + GREENS_APART * apart
    has_three_colours = (
        min(np.mean(diagonal**2), apart) > CLEAR * chance + FAINT * colour and colour > LEAST_COLOUR * noise
    )
    is_woven_in = np.var(others) + np.var(diagonal) < 4 * chance + FAINT * colour < np.var(brightness[known])
    is_mosaic = has_three_colours and not is_woven_in
    is_chequered = np.mean(diagonal**2) > STRONG * chance + LEAST_COLOUR * noise
    if has_two_greens and (is_mosaic or is_chequered) and _count_values(some) >= FEWEST_VALUES:
        return "mosaic" if is_mosaic else "chequers"
    return None


def _count_values(patches: np.ndarray) -> int:
    """`np.unique` would import numpy.ma."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(patches, axis=None)) > 0))


def _alternations(patches: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, float, list[np.ndarray]]:
    """The mean of each block of 16×16, the power of the finest detail, and each block's three amplitudes.

    The amplitudes are those of the detail that alternates across, down and both ways.
    """
    rows, columns = ((side - 2) // 16 * 16 for side in patches.shape[1:])
    values = patches[:, : rows + 2, : columns + 2].astype(np.float64)
    smooth = values[:, :-2] + 2 * values[:, 1:-1] + values[:, 2:]
    smooth = (smooth[..., :-2] + 2 * smooth[..., 1:-1] + smooth[..., 2:]) / 16
    fine = values[:, 1:-1, 1:-1] - smooth
    # In each block, the sum on each sub-grid. A patch that starts on an odd row or column has the opposite sign.
    sums = np.ones(8) @ fine.reshape(-1, 8, 2 * columns)  # A product is quicker than a sum along that axis.
    sums = sums.reshape(len(fine), rows // 16, 2, columns // 16, 16) @ np.tile(np.eye(2), (8, 1)) / 16**2
    (first, second), (third, fourth) = sums.transpose(2, 4, 0, 1, 3)
    down, across = 1 - 2 * (corners.T[..., None, None] % 2)
    amplitudes = [
        across * (first - second + third - fourth),
        down * (first + second - third - fourth),
        down * across * (first - second - third + fourth),
    ]
    brightness = (np.ones(16) @ smooth.reshape(-1, 16, columns)).reshape(*first.shape, 16).sum(axis=3) / 16**2
    known = fine[~np.isnan(fine)]
    return brightness, float(np.square(known).mean()) if known.size else 0.0, amplitudes
