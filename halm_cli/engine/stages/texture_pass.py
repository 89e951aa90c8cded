"""The stage that brings fine detail back after the solve. texture/ holds the filters."""

from functools import partial

from halm_cli.engine.tile_work import TileWork
from halm_cli.texture import refine, volume


def texture_pass(work: TileWork) -> None:
    """Filter the data, guided by the result so far. Under joint colour, all planes use the luminance's groups."""
    apply, groups = partial(volume.refine_volume, work.neighbours.likeness) if work.neighbours else refine.refine, None
    for index, own in work.planned():
        if own.variance is None:
            continue
        noisy, smooth = work.where_known(work.noisy[index], index), work.result[index]
        if groups is None or not work.plan.is_joint:
            find = (
                partial(volume.find_groups, whole=own.with_threshold_pilot) if work.neighbours else refine.find_groups
            )
            groups = find(noisy, smooth, own.variance, own.skewed)
        smooth[:] = apply(noisy, smooth, groups, own.variance, work.variances[index], own.with_threshold_pilot)
