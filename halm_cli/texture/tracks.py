"""Groups that reach into neighbouring frames, by following each block's motion, in NumPy.

This is the definition that kernel/track.h follows. A volume's frames are sized as groups.py asks.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from halm_cli.elastica.operators import Plane
from halm_cli.texture.groups import BLOCK, GROUP, OUTSIDE, STRIDE, Groups, nearest

TIE = 1e-3  # Added to each distance, to keep it positive.
SPARE = 1e14  # The distance of the farther half of a frame's own group, which only fills up.
AROUND = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1)])


def follow(guide: Plane, frame: int, own: Groups, motion: NDArray[np.int32], reach: int) -> Groups:
    """Give each leading block of one frame the nearest of its `own` group and of the blocks along its track.

    The track runs `reach` frames each way. Each step takes the best of three guesses: the leader's place, the last
    step repeated, and the `motion` of the nearest leader. That block and the eight around it are candidates, and the
    track goes on from the best. `motion` is (forward and back, frames, *leaders, down and right).
    """
    depth, rows, columns = guide.shape
    blocks, last = sliding_window_view(guide, (BLOCK, BLOCK), (1, 2)), np.array([rows, columns]) - BLOCK
    members = np.stack(np.divmod(own.reshape(-1, GROUP), columns), axis=-1)
    start, each = members[:, 0], np.arange(len(members))
    leaders = blocks[frame, start[:, 0], start[:, 1]][:, None]

    def distances(into: int, points: np.ndarray) -> np.ndarray:
        return np.square(blocks[into, points[..., 0], points[..., 1]] - leaders).sum(axis=(2, 3)) + np.float32(TIE)

    found = [(frame, members[:, 1:], distances(frame, members[:, 1:]))]
    found[0][2][:, GROUP // 2 - 1 :] = SPARE
    for step, shifts in zip((1, -1), motion, strict=True):
        at = before = start
        for into in range(frame + step, min(max(frame + step * (reach + 1), -1), depth), step):
            shift = shifts[(into - step, *((at + STRIDE // 2) // STRIDE).T)]
            guesses = np.stack([start, 2 * at - before, at + shift], axis=1).clip(0, last)
            wanted = guesses[each, nearest(distances(into, guesses), 1)[:, 0], None] + AROUND
            around = wanted.clip(0, last)
            apart = np.where((around == wanted).all(axis=2), distances(into, around), np.float32(OUTSIDE))
            found.append((into, around, apart))
            before, at = at, around[each, nearest(apart, 1)[:, 0]]
    places = np.hstack([into * rows * columns + points @ [columns, 1] for into, points, _ in found])
    chosen = nearest(np.hstack([each for *_, each in found]), GROUP - 1)
    first = frame * rows * columns + own.reshape(-1, GROUP)[:, :1]
    return np.hstack([first, np.take_along_axis(places, chosen, axis=1)]).astype(np.int32).reshape(own.shape)
