"""Find the outliers in a sample, and in a frame."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from halm_cli.engine.marked import MarkedFrame
from halm_cli.engine.plan import Plan
from halm_cli.image import tiles
from halm_cli.image.frame import Frame, colours
from halm_cli.image.tiles import Tile
from halm_cli.image.windows import is_inside, whole_box
from halm_cli.noise.survey import Patches, Survey, as_channels
from halm_cli.outliers.candidates import REACH
from halm_cli.outliers.detector import Detectors
from halm_cli.outliers.hits import find_hits, nearest_frames
from halm_cli.outliers.impulses import Impulses
from halm_cli.outliers.lines import STUCK_RUN, dead_columns
from halm_cli.patterns.stripes import Stripes
from halm_cli.system.threads import Threads

EVENT_HEIGHT = 0.4  # An outlier shows in another frame if it has this share of its height there.
STAR_SKIRT = 0.1  # A point of light lifts the four pixels beside it by more than this share of its height.
EVENT_LENGTH = 0.75  # An event shows in less than this share of a slab's frames.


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
    reach = 2 * STUCK_RUN if any(detector and detector.forced for detector in detectors) else REACH
    parts = Threads(threads).map(search, tiles.cover(frame.shape, reach, False))
    table = np.hstack([table for part in parts for table in part])
    return Impulses(tuple(table[:3].astype(np.intp)), table[3]).sorted_by_row() if table.size else None


def has_dead_line(pixels: np.ndarray, frame: Frame, detectors: Detectors, mask: np.ndarray | None) -> bool:
    """A quick look at a few rows and columns."""
    for own, flags in ((pixels, mask), (pixels.swapaxes(0, 1), None if mask is None else mask.T)):
        rows = slice(0, (step := max(len(own) // STUCK_RUN, 1)) * STUCK_RUN, step)
        channels = as_channels(own[rows], frame, None if flags is None else flags[rows])
        if any(one and dead_columns(plane, one.step).any() for plane, one in zip(channels, detectors, strict=False)):
            return True
    return False


def without_events(frames: Sequence[MarkedFrame]) -> list[MarkedFrame]:
    """The frames of a series, less the outliers that last some frames and then end, as a cell's firing does."""
    result = list(frames)
    for place, own in enumerate(frames):
        if own.outliers is not None:
            places, guesses = own.outliers
            rises = np.array([colours(other.pixels, own.frame)[places] for other in frames]) - guesses
            result[place] = _sparing(own, _lasts_a_while(rises, np.full(len(guesses), place)))
    return result


def without_emitters(marked: MarkedFrame) -> MarkedFrame:
    """A frame of many channels, less the outliers that show in a band of them, as a tiny particle does."""
    if marked.outliers is None:
        return marked
    (channel, rows, columns), _ = marked.outliers
    around = _median_around(lambda y, x: _clamped(marked.pixels, y, x), rows, columns, 1)
    return _sparing(marked, _lasts_a_while((marked.pixels[rows, columns] - around).T, channel))


def without_stars(cells: MarkedFrame) -> MarkedFrame:
    """A mosaic's four sub-grids, less the outliers that lift the pixels beside them, which lie on other sub-grids."""
    if cells.outliers is None:
        return cells

    def mosaic_at(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        return _clamped(cells.pixels, y // 2, x // 2)[np.arange(len(y)), y % 2 * 2 + x % 2]

    (channel, rows, columns), guesses = cells.outliers
    near, far = (_median_around(mosaic_at, 2 * rows + channel // 2, 2 * columns + channel % 2, k) for k in (1, 3))
    height = cells.pixels[rows, columns, channel] - guesses
    return _sparing(cells, (near - far) * np.sign(height) > STAR_SKIRT * np.abs(height))


def _clamped(pixels: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return pixels[rows.clip(0, len(pixels) - 1), columns.clip(0, pixels.shape[1] - 1)]


def _median_around(at: Callable[..., np.ndarray], rows: np.ndarray, columns: np.ndarray, step: int) -> np.ndarray:
    steps = (-step, 0), (step, 0), (0, -step), (0, step)
    return np.sort(np.array([at(rows + y, columns + x) for y, x in steps], np.float64), axis=0)[1:3].mean(axis=0)


def _lasts_a_while(rises: np.ndarray, own: np.ndarray) -> np.ndarray:
    """`rises` has a column for each outlier, whose `own` row is given. A defect is in nearly all rows, or in one."""
    with np.errstate(invalid="ignore", divide="ignore"):
        lit = rises / rises[own, np.arange(len(own))] > EVENT_HEIGHT
    beside = np.abs(np.arange(len(rises))[:, None] - own) == 1
    return (lit & beside).any(axis=0) & (lit.sum(axis=0) < EVENT_LENGTH * len(rises))


def _sparing(marked: MarkedFrame, spared: np.ndarray) -> MarkedFrame:
    assert marked.outliers is not None
    return replace(marked, outliers=None if spared.all() else marked.outliers.select(~spared))


def with_hits(frames: Sequence[MarkedFrame], plan: Plan) -> list[MarkedFrame]:
    """The frames of a series in time, with the hits that last one frame among their outliers."""

    @lru_cache(6)
    def stable(place: int) -> np.ndarray:
        own = frames[place]
        channels = as_channels(own.pixels, own.frame, own.mask)
        channels = channels - own.stripes.on(channels, whole_box(own.frame.shape)) if own.stripes else channels
        return plan.stabiliser.forward(plan.scale.to_unit(channels, np.float32))

    result = list(frames)
    for place, own in enumerate(frames if len(frames) > 2 else []):
        first, second, *further = nearest_frames(place, len(frames))
        if (hits := _hits_in(map(stable, [place, first, second, *further]))).any():
            stored = (colours(frames[k].pixels, own.frame) for k in (first, second))
            found = Impulses(np.nonzero(hits), np.where(stable(first) < stable(second), *stored)[hits])
            if own.outliers is not None:
                found = found.joined(own.outliers.select(~hits[own.outliers.places]))
            result[place] = replace(own, outliers=found.sorted_by_row())
    return result


def without_hits(found: Survey, samples: Sequence[Patches], frame: Frame) -> Survey:
    """With NaN in their place, as they pass for noise. Each sample shows a surveyed frame and its `nearest_frames`."""
    each = [[own.of_frame(place, frame) for place in range(len(own.pixels[0]))] for own in samples]
    hits = [_hits_in(patch) for own in each for patch in np.moveaxis(np.array(own), 2, 0)]
    return found.with_patches(np.where(np.stack(hits, axis=1), np.nan, found.patches))


def _hits_in(frames: Iterable[np.ndarray]) -> np.ndarray:
    return np.stack([find_hits(plane, others) for plane, *others in zip(*frames, strict=True)])
