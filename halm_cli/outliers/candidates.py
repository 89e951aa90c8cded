"""Score the pixels that stand out from their neighbours.

A pixel's score is how far it lies beyond all but one of its eight neighbours, in units of the usual step between
pixels there. Edges, corners and lines score nothing, as two neighbours are like them. A pixel that scores high is
still spared if its neighbours rise with it, as a star's do, or if it is part of a small object or ends a line.
"""

from functools import cached_property, lru_cache

import numpy as np

from halm_cli.image.holes import filled
from halm_cli.kernel import kernel, uses_kernel

REACH = 3
_DOWN, _ACROSS = np.indices((2 * REACH + 1,) * 2).reshape(2, -1) - REACH
_RING = np.maximum(abs(_DOWN), abs(_ACROSS))
_NEAREST = abs(_DOWN) + abs(_ACROSS) == 1
# For each of the eight neighbours, the pixels of the next ring that touch it.
_BEYOND = np.maximum(*(abs(np.subtract.outer(x[_RING == 1], x[_RING == 2])) for x in (_DOWN, _ACROSS))) == 1
_LINES = [(_DOWN * y + _ACROSS * x == 0) & (_RING > 0) for y, x in ((0, 1), (1, 0), (1, 1), (1, -1))]

MEDIAN_STEP = 0.954  # Between two pixels of normal noise, in deviations.
LENIENT = 2.8  # The least score, where the picture is known to have impulses.
# Of a point's height, what its nearest neighbours have. It is 0.46 at a width of 0.8, and 0.19 at one of 0.55.
POINT_RISE, SHARP_POINT_RISE, SHARPEST_POINT_RISE = 0.25, 0.17, 0.05
RISE_BY_CHANCE = 1.6  # In local steps: what noise adds to that rise, or takes from it, about once in 200 times.
PAIR_RISE = 0.2  # A neighbour that has this share of a pixel's height, and rises beyond the noise, makes it a pair.
CLUSTER_RISE, CLUSTER_STEPS = 0.1, 3  # Two neighbours that rise by this share and so many steps make a small object.
STROKE = 4  # So many pixels like it nearby make a dot part of a letter or a pattern.


def standing_out(planes: np.ndarray, limit: float) -> np.ndarray:
    """1 where a pixel lies more than `limit` above the mean of its four neighbours, −1 where below, and otherwise 0.

    `planes` is (planes, rows, columns), and is mirrored at its borders. kernel/outliers.h follows this.
    """
    if uses_kernel(planes):
        sides = np.empty(planes.shape, np.int8)
        kernel.standing_out(np.ascontiguousarray(planes), *planes.shape[1:], 4 * limit, sides)
        return sides
    edged = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "reflect")
    rise = edged[:, :-2, 1:-1] + edged[:, 2:, 1:-1] + edged[:, 1:-1, :-2] + edged[:, 1:-1, 2:] - 4 * planes
    return (rise < -4 * limit).astype(np.int8) - (rise > 4 * limit)


@lru_cache(16)
def _mirrored(length: int) -> np.ndarray:
    """The place along an axis for each one from REACH before its start to REACH after its end."""
    return np.pad(np.arange(length), REACH, "reflect")


class Candidates:
    """The pixels of (planes, rows, columns) that lie beyond the mean of their four neighbours by `least` steps."""

    def __init__(self, planes: np.ndarray, step: float, least: float) -> None:
        hidden = np.isnan(planes)
        self._planes, self._step = np.ascontiguousarray(filled(planes, hidden)), step
        sides = standing_out(self._planes, least * step).ravel()
        found = np.flatnonzero(sides != 0)
        found = found[~hidden.ravel()[found]]
        self.places = np.unravel_index(found, planes.shape)
        self.values, self.signs = self._planes.take(found), sides[found]

    def _values_around(self, members: np.ndarray | slice, chosen: np.ndarray | slice) -> np.ndarray:
        _, height, width = self._planes.shape
        plane, row, column = (axis[chosen, None] for axis in self.places)
        rows = _mirrored(height)[row + (REACH + _DOWN[members])]
        columns = _mirrored(width)[column + (REACH + _ACROSS[members])]
        return self._planes.take((plane * height + rows) * width + columns)

    def around(self, members: np.ndarray | slice, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Neighbours less the pixel, turned so that the pixel is high."""
        return (self._values_around(members, chosen) - self.values[chosen, None]) * self.signs[chosen, None]

    @cached_property
    def neighbours(self) -> np.ndarray:
        return np.sort(self.around(_RING == 1))

    def scores(self, least: float) -> np.ndarray:
        """In local steps. To save work, those under `least` stay in the sample's steps."""
        scores = -self.neighbours[:, -2] / self._step
        if (high := scores > least).any():
            scores[high] *= self._step / self._local_steps(high)
        return scores

    def _local_steps(self, chosen: np.ndarray) -> np.ndarray:
        near = self.around(_RING <= 2, chosen).reshape(-1, 5, 5)
        steps = np.abs(np.hstack([np.diff(near, axis=axis).reshape(-1, 20) for axis in (1, 2)]))
        return np.maximum(np.sort(steps)[:, 20] / MEDIAN_STEP, self._step)

    def impulses(self, threshold: float, common: bool) -> np.ndarray:
        """Which candidates are impulses. Unless those are `common`, a dot near strokes counts as part of a letter."""
        found = self.scores(threshold) > threshold if self.values.size else np.zeros(0, bool)
        if not found.any():
            return found
        window = self.around(slice(None), found)
        ground = _median(window[:, _RING == 2])[:, None]
        alike = window > ground / 2
        is_point = _median(window[:, _NEAREST]) > (1 - POINT_RISE) * ground[:, 0]
        rim = np.sort(window[:, _RING == 2])[:, -3]  # All but the highest two of the next ring.
        in_cluster = self.neighbours[found, -2] > (1 - CLUSTER_RISE) * rim + CLUSTER_STEPS * self._step
        ends_line = ((alike[:, _RING == 1] @ _BEYOND) & alike[:, _RING == 2]).any(axis=1)
        found[found] = ~(
            is_point | in_cluster | ends_line | ((not common) & (alike[:, _RING > 0].sum(axis=1) >= STROKE))
        )
        return found

    def surely_alone(self, chosen: np.ndarray, common: bool) -> np.ndarray:
        """Of the `chosen`, those whose neighbours plainly know nothing of them, as a defect's do and no star's.

        Where defects are `common`, it is enough that the neighbours do not plainly rise.
        """
        window, steps = self.around(slice(None), chosen), self._local_steps(chosen)
        height = -_median(window[:, _RING == 2])
        rise = _median(window[:, _NEAREST]) + height
        alone = rise < SHARPEST_POINT_RISE * height + RISE_BY_CHANCE * steps
        if not common:
            beyond_ground = self.neighbours[chosen, -1] - np.sort(window[:, _RING == 2])[:, -3]
            alone &= beyond_ground < np.maximum(PAIR_RISE * height, LENIENT * steps)
            alone &= rise < SHARP_POINT_RISE * height - RISE_BY_CHANCE * steps
        found = chosen.copy()
        found[chosen] = alone
        return found

    def lone_share(self, value: float) -> float:
        """Of the candidates with that value, the share that have no neighbour like them. Strokes have few such."""
        return float(np.mean(self.neighbours[self.values == value, -1] < -LENIENT * self._step))

    def replacements(self, found: np.ndarray, extremes: tuple[float, ...]) -> np.ndarray:
        """The median of the neighbours, other than salt and pepper."""
        around = self._values_around(_RING == 1, found)
        spoiled = is_among(around, extremes)
        spoiled[spoiled.all(axis=1)] = False
        around, count = np.sort(np.where(spoiled, np.inf, around)), 8 - spoiled.sum(axis=1)
        return np.take_along_axis(around, np.stack([(count - 1) // 2, count // 2], axis=1), 1).mean(axis=1)

    def salt_and_pepper(self, extremes: tuple[float, ...]) -> np.ndarray:
        """Salt and pepper is known by its value, even in clusters. Saturated areas and lines have that value too."""
        found = is_among(self.values, extremes)
        same = self.around(slice(None), found) > -LENIENT * self._step
        on_line = np.any([same[:, line].sum(axis=1) >= 4 for line in _LINES], axis=0)
        found[found] = ~on_line & (same[:, _RING == 1].sum(axis=1) <= 4)
        return found


def is_among(values: np.ndarray, few: tuple[float, ...]) -> np.ndarray:
    """`np.isin` would import numpy.ma, at every start of halm."""
    return np.equal.outer(values, few).any(axis=-1)


def _median(table: np.ndarray) -> np.ndarray:
    middle = np.sort(table)[:, table.shape[1] // 2 - 1 : table.shape[1] // 2 + 1]
    return middle.mean(axis=1)
