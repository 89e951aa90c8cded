"""Dead rows and columns: lines that are stuck at one value, or that stand out all along."""

import numpy as np

from halm_cli.image.holes import bridge
from halm_cli.outliers.candidates import is_among

STUCK_RUN = 32  # So many equal pixels in a row do not happen by chance where the lines beside them are noisy.
WIDEST = 3  # Lines side by side.
NOISY = 16  # In so long a run of a noisy line, at least this many pixels differ from the one before.
FEW, NEARLY_ALL = 6, 28  # Cuts may make so few changes in each run of a long line, if those beside it have so many.
CUT = 8  # A stuck line goes on behind a hot pixel or a bad row that is up to this long, and behind any hidden pixels.
STANDING_OUT, ALL_ALONG = 3.0, 0.9  # By so many usual steps beyond both neighbours, at this share of its pixels.


def dead_lines(plane: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Flags for their pixels, and for each of those a value between the nearest others. NaN marks hidden pixels."""
    hidden, values = np.isnan(plane), np.nan_to_num(plane)
    if (flags := (dead_columns(plane, step) | dead_columns(plane.T, step).T) & ~hidden).any():
        bridge(values[None], flags | hidden)
    return flags, values


def dead_columns(plane: np.ndarray, step: float) -> np.ndarray:
    """Flags for those that stand out, and for each stuck run as far as its column keeps that value, across any cuts."""
    # Most pictures have no column in which enough pixels repeat, or differ from those beside them.
    repeating, differing = plane[1:] == plane[:-1], np.abs(plane[:, 1:] - plane[:, :-1]) > STANDING_OUT * step
    if max(flags.sum(axis=0).max(initial=0) for flags in (repeating, differing)) < STUCK_RUN - 1 - FEW:
        return np.zeros(plane.shape, bool)
    flags, whole = (sure := _stuck(plane, 0, NOISY)) | _stuck(plane, FEW, NEARLY_ALL), sure | _standing_out(plane, step)
    for column in np.flatnonzero(flags.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(plane[:, column]))
        values, stuck = plane[rows, column], flags[rows, column]
        # A value that the ground beside the line has too, as in a saturated area or in sparse counts, proves nothing.
        beside = plane[rows[1:, None], [column - WIDEST, (column + WIDEST) % plane.shape[1]]]
        ties = (values[1:] == values[:-1]) & (beside != values[1:, None]).all(axis=1)
        pairs = np.flatnonzero(ties & is_among(values[1:], tuple(set(values[1:][ties & stuck[1:]]))))
        for run in np.split(pairs, 1 + np.flatnonzero(np.diff(pairs) > CUT + 2)):
            if sure[rows[run], column].any() or (stuck[run].any() and len(run) >= 2 * STUCK_RUN):
                whole[rows[run[0] : run[-1] + 2], column] = True
    return whole


def _stuck(plane: np.ndarray, most: int, least: int) -> np.ndarray:
    """Runs down the columns. Padding and saturated areas are wider, and a drawing has no noise beside its lines."""
    flags, differs = np.zeros(plane.shape, bool), plane[1:] != plane[:-1]
    if len(plane) < STUCK_RUN or plane.shape[1] <= WIDEST or (~differs).sum(axis=0).max() < STUCK_RUN - 1 - most:
        return flags
    sums = np.cumsum(np.r_[np.zeros((1, plane.shape[1]), bool), differs], axis=0, dtype=np.int32)
    changes = sums[STUCK_RUN - 1 :] - sums[: len(sums) - STUCK_RUN + 1]
    starts, columns = np.nonzero(changes <= most)
    noisy = np.pad(changes >= least, ((0, 0), (WIDEST, WIDEST)), constant_values=True)
    around = noisy[starts[:, None], columns[:, None] + np.arange(2 * WIDEST + 1)]
    widths = np.argmax(around[:, WIDEST - 1 :: -1], axis=1) + np.argmax(around[:, WIDEST + 1 :], axis=1) + 1
    between = around[:, :WIDEST].any(axis=1) & around[:, WIDEST + 1 :].any(axis=1) & (widths <= WIDEST)
    flags[starts[between, None] + np.arange(STUCK_RUN), columns[between, None]] = True
    return flags


def _standing_out(plane: np.ndarray, step: float) -> np.ndarray:
    """Whole columns, such as those of a weak or a hot amplifier."""
    left, right, least = plane[:, 1:-1] - plane[:, :-2], plane[:, 1:-1] - plane[:, 2:], STANDING_OUT * step
    above, below = (np.minimum(left, right) > least).sum(axis=0), (np.maximum(left, right) < -least).sum(axis=0)
    flags, known = np.zeros(plane.shape, bool), np.count_nonzero(~np.isnan(left + right), axis=0)
    flags[:, 1:-1] = (known >= ALL_ALONG * STUCK_RUN) & (np.maximum(above, below) >= ALL_ALONG * known)
    return flags
