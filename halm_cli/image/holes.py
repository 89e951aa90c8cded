"""Fill hidden pixels from their neighbours, so that their values cannot affect the visible ones."""

import numpy as np

from halm_cli.image.pyramid import double, halve


def halve_known(planes: np.ndarray, hidden: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At half size, the means of the visible pixels, and where there are none. Hidden pixels must hold 0."""
    weight = halve((~hidden).astype(planes.dtype))
    return halve(planes) / np.maximum(weight, 0.25), weight == 0


def filled(planes: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """Give each hidden pixel a mean of the nearest visible ones, from as coarse a level as it takes."""
    if not hidden.any():
        return planes
    known = np.where(hidden, 0, planes)
    rows, columns = planes.shape[-2:]
    if rows == columns == 1:
        return known
    coarse = filled(*halve_known(known, hidden))
    return np.where(hidden, double(coarse)[..., :rows, :columns], known)


def filled_in_depth(planes: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """As `filled`, for (channels, frames, rows, columns). Where the next frame is visible, it is the nearest."""
    if not hidden.any():
        return planes
    edges = (0, 0), (1, 1), (0, 0), (0, 0)
    known, visible = np.pad(np.where(hidden, 0, planes), edges), np.pad(~hidden, edges).astype(planes.dtype)
    counts = visible[:, :-2] + visible[:, 2:]
    planes = np.where(hidden, (known[:, :-2] + known[:, 2:]) / np.maximum(counts, 1), planes)
    planes = filled(planes, hidden & (counts == 0))
    for channel, blank in zip(planes, np.asarray(hidden.all(axis=(2, 3))), strict=True):
        for place, (before, after, share) in frames_around(blank).items():
            channel[place] = (1 - share) * channel[before] + share * channel[after]
    return planes


def frames_around(blank: np.ndarray) -> dict[int, tuple[int, int, float]]:
    """For each blank frame: the nearest others before and after it, and the second one's share in a line between them.

    At either end of the stack, both are the same. It is empty if all frames are blank.
    """
    if blank.all():
        return {}
    others, found = np.flatnonzero(~blank), {}
    for place in np.flatnonzero(blank).tolist():
        before, after = others[(np.searchsorted(others, place) + np.array([-1, 0])).clip(0, len(others) - 1)].tolist()
        found[place] = before, after, (place - before) / (after - before) if after > before else 0.0
    return found


def bridge(planes: np.ndarray, holes: np.ndarray) -> None:
    """Fill narrow holes in place, between their ends along rows and along columns. The shorter way counts more."""
    rows, columns = np.divmod(np.flatnonzero(holes), holes.shape[1])
    by_column = np.argsort(columns.astype(np.min_scalar_type(holes.shape[1])), kind="stable")
    values, weights = _between_ends(planes, rows, columns)
    others, other_weights = _between_ends(planes.swapaxes(1, 2), columns[by_column], rows[by_column])
    values[:, by_column] += others
    weights[by_column] += other_weights
    planes[:, rows, columns] = values / np.maximum(weights, 1e-30)
    if not weights.all():  # Its whole row and its whole column are unknown.
        remaining = np.zeros(holes.shape, bool)
        remaining[rows, columns] = weights == 0
        planes[:] = filled(planes, remaining)


def _between_ends(planes: np.ndarray, lines: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For holes in the order of their rows: the weighted sum of each run's two ends, and the sum of the weights."""
    length = planes.shape[2]
    starts = np.flatnonzero(np.diff(lines * (length + 1) + places, prepend=-2) != 1)
    counts = np.diff(starts, append=len(places))
    values, weights = np.zeros((len(planes), len(places)), planes.dtype), np.zeros(len(places), planes.dtype)
    for ends in (places[starts] - 1, places[starts] + counts):
        inside = (ends >= 0) & (ends < length)
        weight = inside.repeat(counts) / np.square(places - ends.repeat(counts), dtype=weights.dtype)
        values += planes[:, lines[starts], ends.clip(0, length - 1)].repeat(counts, axis=1) * weight
        weights += weight
    return values, weights
