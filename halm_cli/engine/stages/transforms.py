"""The stages that carry a tile to the form in which it is smoothed, and back."""

import numpy as np

from halm_cli.engine.plan import PlanePlan
from halm_cli.engine.tile_work import TileWork


def to_planes(work: TileWork) -> None:
    """Stabilise the noise, and under joint colour turn to luminance and chrominance."""
    work.planes = work.plan.to_planes(work.channels)
    work.noisy = list(work.planes)


def to_channels(work: TileWork) -> None:
    work.result = work.plan.from_planes(work.result)


def to_noise_units(work: TileWork) -> None:
    """Divide each plane by its unit, and take off the flicker in brightness from frame to frame."""
    for index, own in work.planned():
        plane = work.noisy[index] / own.unit if own.unit != 1 else work.noisy[index]
        work.noisy[index] = plane - work.neighbours.flicker(index) / own.unit if work.neighbours else plane


def from_noise_units(work: TileWork) -> None:
    for index, own in work.planned():
        if own.unit != 1 or work.neighbours:
            out_of_units(work, index, own, work.result[index], work.result[index])


def out_of_units(
    work: TileWork, index: int, own: PlanePlan, plane: np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    result = np.multiply(plane, own.unit, out=out)
    return np.add(result, work.neighbours.flicker(index), out=out) if work.neighbours else result
