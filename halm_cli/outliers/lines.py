"""Dead rows and columns: lines that are stuck at one value, or that stand out all along."""

import numpy as np

STUCK_RUN = 32  # So many equal pixels in a row do not happen by chance where the lines beside them are noisy.
WIDEST = 3  # Lines side by side.
NOISY = 0.5  # The least share of a noisy line's pixels that differ from the one before.
STANDING_OUT, ALL_ALONG = 3.0, 0.9  # By so many usual steps beyond both neighbours, at this share of its pixels.


def dead_lines(plane: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Flags for their pixels, and for each of those a value between the nearest others. NaN marks hidden pixels."""
    flags, values = np.zeros(plane.shape, bool), plane.copy()
    for own, found, filled in ((plane, flags, values), (plane.T, flags.T, values.T)):
        dead = _stuck(own) | _standing_out(own, step)
        for row in np.flatnonzero(dead.any(axis=1)):
            if (good := np.flatnonzero(~dead[row] & ~np.isnan(own[row]))).size:
                places = np.flatnonzero(dead[row] & ~np.isnan(own[row]))
                found[row, places], filled[row, places] = True, np.interp(places, good, filled[row, good])
    return flags, values


def shows_dead_column(rows: np.ndarray, step: float) -> bool:
    """For STUCK_RUN rows from all over a frame, so that it costs little."""
    return bool(_stuck(rows).any() or _standing_out(rows, step).any())


def _stuck(plane: np.ndarray) -> np.ndarray:
    """Runs down the columns. Padding and saturated areas are wider, and a drawing has no noise beside its lines."""
    flags = np.zeros(plane.shape, bool)
    if len(plane) < STUCK_RUN or plane.shape[1] <= WIDEST:
        return flags
    differs = plane[1:] != plane[:-1]
    if np.count_nonzero(~differs, axis=0).max() < STUCK_RUN - 1:
        return flags
    sums = np.cumsum(np.r_[np.zeros((1, plane.shape[1]), bool), differs], axis=0, dtype=np.int32)
    changes = sums[STUCK_RUN - 1 :] - sums[: len(sums) - STUCK_RUN + 1]
    starts, columns = np.nonzero(changes == 0)
    noisy = np.pad(changes >= NOISY * STUCK_RUN, ((0, 0), (WIDEST, WIDEST)), constant_values=True)
    around = noisy[starts[:, None], columns[:, None] + np.arange(2 * WIDEST + 1)]
    widths = np.argmax(around[:, WIDEST - 1 :: -1], axis=1) + np.argmax(around[:, WIDEST + 1 :], axis=1) + 1
    between = around[:, :WIDEST].any(axis=1) & around[:, WIDEST + 1 :].any(axis=1) & (widths <= WIDEST)
    flags[starts[between, None] + np.arange(STUCK_RUN), columns[between, None]] = True
    return flags


def _standing_out(plane: np.ndarray, step: float) -> np.ndarray:
    """Whole columns, such as those of a weak or a hot amplifier."""
    flags = np.zeros(plane.shape[1], bool)
    if len(plane) >= STUCK_RUN:
        left, right, least = plane[:, 1:-1] - plane[:, :-2], plane[:, 1:-1] - plane[:, 2:], STANDING_OUT * step
        for beyond in (np.minimum(left, right) > least, np.maximum(left, right) < -least):
            flags[1:-1] |= beyond.mean(axis=0) >= ALL_ALONG
    return np.broadcast_to(flags, plane.shape)
