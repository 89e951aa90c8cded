"""The check of the automatic method: put back what was removed and is not noise. noise/check.py judges that."""

import numpy as np

from halm_cli.engine.tile_work import TileWork
from halm_cli.noise.blocks import BLOCK
from halm_cli.noise.check import Removal, context_of, find_shares
from halm_cli.noise.removed import move_back


def put_back(work: TileWork) -> None:
    """Move each pixel some way towards its input, with all its channels by the same share."""
    given, result = known_and_result(work)
    _move_back(work, given, result, removal_in(work, given, result))


def put_back_components(work: TileWork) -> None:
    """The same on the planes, before `to_channels`, so that the noise of the components that were dropped stays out."""
    given, result = _core_frames(work, work.where_known(work.planes)), _core_frames(work, work.result)
    _move_back(work, given, result, _removal_on_planes(work, given, result))


def _move_back(work: TileWork, given: np.ndarray, result: np.ndarray, removal: Removal) -> None:
    inner = (..., *work.tile.inner)
    given, result, shares = given[inner], result[inner], find_shares(removal)[inner]
    for place, own in enumerate(shares):
        before, after = move_back(given[:, place], own, result[:, place])
        work.counts["removed"] += before
        work.counts["left out"] += after
        if work.callbacks.on_put_back:
            work.callbacks.on_put_back(place, work.tile.core, own)


def known_and_result(work: TileWork) -> tuple[np.ndarray, np.ndarray]:
    """The core frames of the input and of the result, as (channels, frames, rows, columns)."""
    return _core_frames(work, work.where_known(work.channels)), _core_frames(work, work.result)


def removal_in(work: TileWork, given: np.ndarray, result: np.ndarray) -> Removal:
    noisy = _core_frames(work, work.planes) if work.unknown is None else work.plan.to_planes(given)
    return _removal_on_planes(work, noisy, work.plan.to_planes(result))


def _removal_on_planes(work: TileWork, noisy: np.ndarray, result: np.ndarray) -> Removal:
    plan, (first, own) = work.plan, next(work.planned())
    assert plan.noise
    variance = None if (local := work.variances[first]) is None else _core_frames(work, local[None])[0]
    context = context_of(plan.noise, own.variance is not None, bool(work.neighbours))
    blocks = None if variance is None else variance[:, ::BLOCK, ::BLOCK]
    return Removal(noisy, result, plan.noise, blocks, context)


def _core_frames(work: TileWork, planes: np.ndarray) -> np.ndarray:
    return planes[:, work.slab.core] if work.neighbours else planes[:, None]
