"""Dead rows and columns: lines that are stuck at one value, or that stand out all along."""

import numpy as np

STUCK_RUN = 32  # So many equal pixels in a row do not happen by chance where the lines beside them are noisy.
WIDEST = 3  # Lines side by side.
NOISY = 16  # In so long a run of a noisy line, at least this many pixels differ from the one before.
FEW, NEARLY_ALL = 6, 28  # Cuts may make this few changes in a run, if the lines beside it have this many.
CUT = 8  # A stuck line goes on behind a hot pixel or a bad row that is up to this long, and behind any hidden pixels.
STANDING_OUT, ALL_ALONG = 3.0, 0.9  # By so many usual steps beyond both neighbours, at this share of its pixels.


def dead_lines(plane: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Flags for their pixels, and for each of those a value between the nearest others. NaN marks hidden pixels."""
    flags, values = np.zeros(plane.shape, bool), plane.copy()
    for own, found, filled in ((plane, flags, values), (plane.T, flags.T, values.T)):
        dead = _continued(_stuck(own) | _stuck(own, FEW, NEARLY_ALL), own) | _standing_out(own, step)
        for row in np.flatnonzero(dead.any(axis=1)):
            if (good := np.flatnonzero(~dead[row] & ~np.isnan(own[row]))).size:
                places = np.flatnonzero(dead[row] & ~np.isnan(own[row]))
                found[row, places], filled[row, places] = True, np.interp(places, good, filled[row, good])
    return flags, values


def shows_dead_column(rows: np.ndarray, step: float) -> bool:
    """For STUCK_RUN rows from all over a frame, so that it costs little."""
    return bool(_stuck(rows).any() or _standing_out(rows, step).any())


def _stuck(plane: np.ndarray, most: int = 0, least: int = NOISY) -> np.ndarray:
    """Runs down the columns. Padding and saturated areas are wider, and a drawing has no noise beside its lines."""
    flags = np.zeros(plane.shape, bool)
    if len(plane) < STUCK_RUN or plane.shape[1] <= WIDEST:
        return flags
    differs = plane[1:] != plane[:-1]
    if np.count_nonzero(~differs, axis=0).max() < STUCK_RUN - 1 - most:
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


def _continued(flags: np.ndarray, plane: np.ndarray) -> np.ndarray:
    """Each stuck run for as far as its column keeps that value, across any cuts."""
    whole = np.zeros(flags.shape, bool)
    for column in np.flatnonzero(flags.any(axis=0)):
        rows = np.flatnonzero(~np.isnan(plane[:, column]))
        values, stuck = plane[rows, column], flags[rows, column]
        ties = values[1:] == values[:-1]
        pairs = np.flatnonzero(ties & np.isin(values[1:], values[1:][ties & stuck[1:]]))
        for run in np.split(pairs, 1 + np.flatnonzero(np.diff(pairs) > CUT + 2)):
            if stuck[run].any():
                whole[rows[run[0] : run[-1] + 2], column] = True
    return whole


def _standing_out(plane: np.ndarray, step: float) -> np.ndarray:
    """Whole columns, such as those of a weak or a hot amplifier."""
    flags = np.zeros(plane.shape[1], bool)
    if len(plane) >= STUCK_RUN:
        left, right, least = plane[:, 1:-1] - plane[:, :-2], plane[:, 1:-1] - plane[:, 2:], STANDING_OUT * step
        known = np.count_nonzero(~np.isnan(left + right), axis=0)
        for beyond in (np.minimum(left, right) > least, np.maximum(left, right) < -least):
            flags[1:-1] |= beyond.sum(axis=0) >= ALL_ALONG * known.clip(STUCK_RUN)
    return np.broadcast_to(flags, plane.shape)
