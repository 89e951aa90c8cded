"""Find the outliers in a sample, and in a frame."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from halm_cli.engine.marked import MarkedFrame
from halm_cli.engine.plan import Plan
from halm_cli.image import tiles
from halm_cli.image.frame import Frame, colours
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import is_inside, whole_box
from halm_cli.noise.survey import Patches, as_channels
from halm_cli.outliers.candidates import REACH
from halm_cli.outliers.detector import Detectors
from halm_cli.outliers.hits import find_hits, nearest_frames
from halm_cli.outliers.impulses import Impulses
from halm_cli.outliers.lines import STUCK_RUN, shows_dead_column
from halm_cli.patterns.stripes import Stripes
from halm_cli.system.threads import Threads

EVENT_HEIGHT = 0.4  # An outlier shows in another frame if it has this share of its height there.
EVENT_LENGTH = 0.75  # An event shows in less than this share of a slab's frames.
CHANCE = 10  # Hits cover up about half the share of each other that they do of a frame. This allows for far more.


def without_outliers(patches: np.ndarray, detectors: Detectors) -> np.ndarray:
    """A sample with NaN in their place, unless they are too rare to have shown in the survey."""
    if any(detector and detector.found_any for detector in detectors):
        patches = patches.copy()
        for channel, detector in zip(patches, detectors, strict=True):
            if detector:
                channel[detector.find(channel).places] = np.nan
    return patches


def find_outliers(
    pixels: np.ndarray,
    frame: Frame,
    detectors: Detectors,
    mask: np.ndarray | None,
    threads: int,
    stripes: Stripes | None = None,
) -> Impulses | None:
    """Their places are channel, row and column. None if there are none. Masked pixels are passed over."""

    def search(tile: Tile) -> list[np.ndarray]:
        planes = as_channels(tile.crop(pixels), frame, None if mask is None else tile.crop(mask))
        added, tables = stripes.on(planes, tile.box) if stripes else None, []
        for channel, detector in enumerate(detectors):
            if detector:
                own = planes[channel] if added is None else planes[channel] - added[channel]
                (_, rows, columns), values = detector.find(own[None])
                if stripes and values.size:  # The guesses get stripes too. Those that are gains follow the value.
                    planes[channel, rows, columns] = values
                    values = values + stripes.on(planes, tile.box)[channel, rows, columns]
                rows, columns = rows + tile.box[0].start, columns + tile.box[1].start
                table = np.stack([np.full(len(rows), channel), rows, columns, values])
                tables.append(table[:, is_inside(rows, columns, tile.core)])
        return tables

    if not any(detectors):
        return None
    reach = STUCK_RUN if any(detector and detector.forced for detector in detectors) else REACH
    parts = Threads(threads).map(search, tiles.cover(frame.shape, reach, False))
    table = np.hstack([table for part in parts for table in part])
    return Impulses(tuple(table[:3].astype(np.intp)), table[3]).sorted_by_row() if table.size else None


def has_dead_line(pixels: np.ndarray, frame: Frame, detectors: Detectors, mask: np.ndarray | None) -> bool:
    """A quick look at a few rows and columns."""
    for own, flags in ((pixels, mask), (pixels.swapaxes(0, 1), None if mask is None else mask.T)):
        rows = slice(0, (step := max(len(own) // STUCK_RUN, 1)) * STUCK_RUN, step)
        channels = as_channels(own[rows], frame, None if flags is None else flags[rows])
        if any(each and shows_dead_column(plane, each.step) for plane, each in zip(channels, detectors, strict=False)):
            return True
    return False


def without_events(frames: Sequence[MarkedFrame]) -> list[MarkedFrame]:
    """The frames of a series, less the outliers that last some frames and then end, as a cell's firing does.

    A defect is there in nearly all frames, or in one alone.
    """
    result = list(frames)
    for place, own in enumerate(frames):
        if own.outliers is not None:
            (places, guesses), count = own.outliers, len(frames)
            rises = np.array([colours(other.pixels, own.frame)[places] for other in frames]) - guesses
            with np.errstate(invalid="ignore", divide="ignore"):
                lit = rises / rises[place] > EVENT_HEIGHT
            lasts = lit[max(place - 1, 0) : place + 2].sum(axis=0) > 1
            event = lasts & (lit.sum(axis=0) < EVENT_LENGTH * count)
            result[place] = replace(own, outliers=None if event.all() else own.outliers.select(~event))
    return result


def with_hits(frames: Sequence[MarkedFrame], plan: Plan) -> list[MarkedFrame]:
    """The frames of a series in time, with the hits that last one frame among their outliers."""

    @lru_cache(6)
    def stable(place: int) -> np.ndarray:
        own = frames[place]
        channels = as_channels(own.pixels, own.frame, own.mask)
        channels = channels - own.stripes.on(channels, whole_box(own.frame.shape)) if own.stripes else channels
        return plan.stabiliser.forward(plan.scale.to_unit(channels, np.float32))

    def search(place: int) -> tuple[Impulses, np.ndarray]:
        """The hits, and which of them are sure."""
        near = nearest_frames(place, len(frames))
        sure, hits = np.stack(
            [find_hits(x, others) for x, *others in zip(*map(stable, [place, *near]), strict=True)], 1
        )
        first, second = (colours(frames[k].pixels, frames[k].frame)[hits] for k in near[:2])
        guesses = np.where(stable(near[0])[hits] < stable(near[1])[hits], first, second)
        return Impulses(np.nonzero(hits), guesses), sure[hits]

    result, found = list(frames), [search(place) for place in range(len(frames) if len(frames) > 2 else 0)]
    # A spot that shows in two frames is an event, unless hits are so common that two of them fall together that often.
    certain, doubtful = (sum(np.count_nonzero(sure == kind) for _, sure in found) for kind in (True, False))
    by_chance = doubtful * len(frames) * frames[0].pixels.size < CHANCE * certain**2
    for place, (own, (hits, sure)) in enumerate(zip(frames, found, strict=False)):
        if (hits := hits.select(sure | by_chance)).values.size:
            if own.outliers is not None:
                flags = np.zeros(colours(own.pixels, own.frame).shape, bool)
                flags[hits.places] = True
                hits = hits.joined(own.outliers.select(~flags[own.outliers.places]))
            result[place] = replace(own, outliers=hits.sorted_by_row())
    return result


def hits_in(sample: Patches, places: Sequence[int], frame: Frame) -> np.ndarray:
    """Flags on the patches of the frame at the first of the `places`. The others are those of its nearest frames."""
    channels = zip(*(sample.of_frame(place, frame) for place in places), strict=True)
    return np.array([[find_hits(x, others)[1] for x, *others in zip(*own, strict=True)] for own in channels])
