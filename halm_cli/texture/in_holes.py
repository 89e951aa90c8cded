"""The texture pass inside holes: filter groups of similar blocks, keep the result in the holes only, and repeat.

Each round carries a little more of what the similar blocks show into the hole. Thresholds on wavelets and Wiener
filters on cosines take turns, as their errors differ. The plane is in units of the picture's contrast.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from halm_cli.texture.groups import BLOCK, STRIDE, Groups
from halm_cli.texture.refine import WINDOW, padded, search_offsets
from halm_cli.texture.routines import routines

FIRST_THRESHOLD, LAST_THRESHOLD = 1.3, 0.15  # In standard deviations of the group's leading block.
RELAXATION = 1.9  # Each round's change is stretched by this much, which saves rounds.
FEWEST_ROUNDS, MOST_ROUNDS = 7, 32  # The most is for a picture that is all holes, and has little to go on.
ROUNDS_FOR_GROUPS = 4
SHARE = 0.85  # Of the whole change. Where texture is random, similar blocks mislead, and the smooth fill is safer.
REACH = 4
MATCHING_UNIT = 0.03  # Scales the penalties on overlapping blocks, which are in units of the noise.


def _groups_on(places: np.ndarray, guide: np.ndarray) -> Groups:
    """The groups whose leading block has one of `places` in its middle, or between that and the border."""
    offsets, penalties = search_offsets(REACH)
    groups = routines().match(guide, offsets, penalties * MATCHING_UNIT**2)
    cells = (
        ((at - STRIDE // 2) // STRIDE).clip(0, n - 1)
        for at, n in zip(np.divmod(places, guide.shape[1]), groups.shape[:2], strict=True)
    )
    wanted = np.zeros(groups.shape[:2], bool)
    wanted[tuple(cells)] = True
    return groups[wanted][None]


def refine_holes(plane: np.ndarray, holes: np.ndarray) -> None:
    """Add texture to the `holes` of the plane, in place."""
    rounds = max(FEWEST_ROUNDS, round(MOST_ROUNDS * np.count_nonzero(holes) / holes.size))
    work, places = np.ascontiguousarray(padded(plane)), np.flatnonzero(padded(holes, bool))
    blocks = sliding_window_view(work, (BLOCK, BLOCK))
    thresholds = FIRST_THRESHOLD * (LAST_THRESHOLD / FIRST_THRESHOLD) ** (np.arange(rounds) / (rounds - 1))
    for number, threshold in enumerate(thresholds):
        if number % ROUNDS_FOR_GROUPS == 0:
            groups = _groups_on(places, work)
            variances = blocks[np.divmod(groups[..., 0], work.shape[1])].var(axis=(2, 3)) + 1e-10
        limits, pilot = np.full((BLOCK, BLOCK), threshold**2), work if number % 2 else None
        filtered = routines().shrink(work, pilot, groups, False, limits, WINDOW, variances)
        work.ravel()[places] += RELAXATION * (filtered.ravel()[places] - work.ravel()[places])
    plane += SHARE * (work[: len(holes), : holes.shape[1]] - plane)
