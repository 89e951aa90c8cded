"""Find the outliers in a sample, and in a frame."""

from collections.abc import Sequence

import numpy as np

from halm_cli.engine.threads import Threads
from halm_cli.image import tiles
from halm_cli.image.frame import Frame
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import is_inside
from halm_cli.noise.survey import Survey, as_patches
from halm_cli.outliers.candidates import REACH
from halm_cli.outliers.detector import Detector, Impulses, make_detector
from halm_cli.planning.plan import Plan
from halm_cli.settings import Settings

Detectors = Sequence[Detector | None]  # For each channel.


def make_detectors(survey: Survey, settings: Settings) -> Detectors:
    mode = settings.chosen_outliers
    return [] if mode == "keep" else [make_detector(channel, mode == "remove") for channel in survey.patches]


def detectors_for(plan: Plan, detectors: Detectors, settings: Settings) -> Detectors:
    """Dots in a drawing or a label image are intentional, unless they are both salt and pepper."""
    if plan.stages or settings.outliers:
        return detectors
    return [each if each and len(each.extremes) == 2 else None for each in detectors]


def without_outliers(patches: np.ndarray, detectors: Detectors) -> np.ndarray:
    """A sample with NaN in their place, unless they are too rare to have shown in the survey."""
    if any(detector and detector.found_any for detector in detectors):
        patches = patches.copy()
        for channel, detector in zip(patches, detectors, strict=True):
            if detector:
                channel[detector.find(channel).places] = np.nan
    return patches


def find_outliers(
    pixels: np.ndarray, frame: Frame, detectors: Detectors, mask: np.ndarray | None, threads: int
) -> Impulses | None:
    """Their places are channel, row and column. None if there are none. Masked pixels are passed over."""

    def search(tile: Tile) -> list[np.ndarray]:
        planes = as_patches([tile.crop(pixels)], frame, None if mask is None else [tile.crop(mask)[None]])
        tables = []
        for channel, detector in enumerate(detectors):
            if detector:
                (_, rows, columns), values = detector.find(planes[channel])
                rows, columns = rows + tile.box[0].start, columns + tile.box[1].start
                table = np.stack([np.full(len(rows), channel), rows, columns, values])
                tables.append(table[:, is_inside(rows, columns, tile.core)])
        return tables

    if not any(detectors):
        return None
    parts = Threads(threads).map(search, tiles.cover(frame.shape, REACH, False))
    table = np.hstack([table for part in parts for table in part])
    return Impulses(tuple(table[:3].astype(np.intp)), table[3]) if table.size else None
