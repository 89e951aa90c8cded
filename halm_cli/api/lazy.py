"""The Python function `denoise_dask`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from halm_cli.api.checks import checked_axes, checked_mask
from halm_cli.api.keywords import errors_with_keywords
from halm_cli.elastica.operators import Spacing
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.denoiser import plan_first_guess
from halm_cli.engine.frame import Denoiser
from halm_cli.engine.marked import MarkedFrame, Method
from halm_cli.engine.outliers import Detectors, detectors_for, find_outliers, make_detectors
from halm_cli.engine.output import Conversion, MeanRestorer, OutputFrame
from halm_cli.engine.source import FrameSource
from halm_cli.engine.threads import Threads
from halm_cli.errors import ImageError, missing_extra
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame, as_read
from halm_cli.image.stabilise import Speckle
from halm_cli.noise import survey
from halm_cli.planning.choose import check_colour, make_plan
from halm_cli.planning.inpainting import FillPlan
from halm_cli.planning.plan import Plan
from halm_cli.planning.stacks import ALIGN, slabs_for, spacing_of, stack_halo
from halm_cli.planning.tiling import Volume, for_tiles, overlap, probe_window
from halm_cli.settings import Settings

GRID = 32  # Chunks start at multiples of this, so that every pyramid level is cut as in one piece.


@errors_with_keywords()
def denoise_dask(image: Any, *, channel_axis: int | None = None, mask: Any = None, **options: Any) -> Any:
    """Denoise a Dask or Zarr array lazily, chunk by chunk, with overlap and one set of settings.

    Takes the options of `denoise`, except `callback`, and returns a Dask array of the input's shape, type and
    chunks. Nothing is read until that is computed. The noise is then measured once, on patches from all over
    the array. The `paper` solver is not local, so under it each plane, or each volume, is one task.
    """
    settings = Settings(**options)
    try:
        import dask.array as da
    except ImportError:
        raise missing_extra("denoise_dask", "Dask", "dask") from None
    array = image if isinstance(image, da.Array) else da.from_array(image, getattr(image, "chunks", None) or "auto")
    denoiser = LazyDenoiser(array, settings, channel_axis, mask)
    return denoiser.result(denoiser.plans())


class LazyDenoiser:
    """A Dask array, cut into the chunks that are denoised."""

    def __init__(self, array: Any, settings: Settings, channel_axis: int | None, mask: Any = None) -> None:
        import dask.array as da

        axes = checked_axes(array.shape, array.dtype, channel_axis)
        source, frame, first = (
            axes.channels_last(array),
            as_read(axes.frame(array.dtype), settings),
            len(axes.stack_shape),
        )
        check_colour([frame], settings)
        depth = math.ceil(overlap(settings) / GRID) * GRID if settings.chosen_solver == "fast" else max(frame.shape)
        reach = {first: depth, first + 1: depth}
        sides = {axis: _chunks(source.shape[axis], source.chunksize[axis], depth, GRID) for axis in reach}
        self.spacing = _spacing_of(axes.stack_shape, settings)
        if self.spacing:
            along, count = first - 1, axes.stack_shape[-1]
            reach[along] = stack_halo(settings, self.spacing) if settings.chosen_solver == "fast" else count
            sides[along] = _chunks(count, source.chunksize[along], reach[along], ALIGN)
        self.source = source = source.rechunk(sides | dict.fromkeys(range(first + 2, source.ndim), -1))
        self.depths = {axis: reach[axis] if len(sides.get(axis, ())) > 1 else 0 for axis in range(source.ndim)}
        self.axes, self.chunks, self.frame, self.settings, self.masks = axes, array.chunks, frame, settings, None
        if mask is not None:  # Chunked like the source, with a channel axis of length 1.
            flags = da.asarray(checked_mask(da.asarray(mask), axes))
            self.masks = flags.rechunk(source.chunks[: first + 2])[(..., *[None] * (source.ndim - first - 2))]

    def plans(self) -> Any:
        """Those that `denoise` would make, as a delayed value."""
        return _lazy_plans(self.source, self.masks, self.frame, self.settings, self.spacing, self.depths)

    def result(self, plans: Any) -> Any:
        """`plans` may be delayed, or computed."""
        import dask.array as da

        source, settings, depths = self.source, self.settings, self.depths
        first = len(self.axes.stack_shape) if settings.automatic else 0
        wrapped = range(first, source.ndim) if settings.chosen_boundary == "periodic" else ()
        boundary = {axis: "periodic" if axis in wrapped else "none" for axis in depths}
        padded = [
            x if x is None else da.overlap.overlap(x, depths, boundary, allow_rechunk=False)
            for x in (source, self.masks)
        ]
        work = partial(_denoise_chunk, frame=self.frame, settings=settings, spacing=self.spacing)
        work, arguments = (partial(work, plans=plans), padded) if isinstance(plans, Plans) else (work, [*padded, plans])
        result = da.map_blocks(work, *arguments, meta=np.empty((0,) * source.ndim, source.dtype))
        return self.axes.channels_back(da.overlap.trim_internal(result, depths, boundary)).rechunk(self.chunks)


def _spacing_of(stack_shape: tuple[int, ...], settings: Settings) -> Spacing | None:
    """None unless frames are denoised together, along the stack's last axis."""
    together = settings.chosen_stack != "planes" and stack_shape[-1:] > (1,)
    return spacing_of(Stack.of(stack_shape), settings) if together else None


def _chunks(side: int, preferred: int, depth: int, grid: int) -> tuple[int, ...]:
    """Chunks that start on the grid, long enough that the overlap does not outweigh them."""
    size = math.ceil(max(preferred, 4 * depth) / grid) * grid
    count = max(1, (side - max(depth, 1)) // size + 1)
    return (*[size] * (count - 1), side - size * (count - 1))


@dataclass(frozen=True)
class Plans:
    """All that a chunk needs to know of the whole array."""

    denoising: Plan
    filling: FillPlan | None
    detectors: Detectors


def _lazy_plans(
    source: Any, masks: Any, frame: Frame, settings: Settings, spacing: Spacing | None, depths: dict[int, int]
) -> Any:
    from dask import delayed

    stack = source.shape[: source.ndim - len(frame.shape)]
    frames = [frame] * math.prod(stack)
    sampled = survey.sampled_windows(frames)
    places = {index: tuple(map(int, np.unravel_index(index, stack))) for index in sampled}
    windows = [places[index] + window for index, own in sampled.items() for window in own]
    pieces = [source[window] for window in windows]
    flags = None if masks is None else [masks[window] for window in windows]
    patches = delayed(_patches)(pieces, flags, frame)
    detectors = delayed(make_detectors)(patches, settings)
    ranges = []
    if settings.data_range is None and not survey.has_declared_range(frame):
        chunks = source.to_delayed().ravel()
        marks = [None] * len(chunks) if masks is None else masks.to_delayed().ravel()
        ranges = [delayed(_chunk_range)(*pair, frame, detectors) for pair in zip(chunks, marks, strict=True)]
    volume = None
    if spacing:
        middle = source[(0,) * (len(stack) - 1)][probe_window((stack[-1], *frame.shape[:2]))]
        volume = delayed(_volume)(stack[-1], spacing, middle if settings.tol or not settings.automatic else None, frame)
    chunked = [axis - len(stack) for axis, depth in depths.items() if depth]
    return delayed(_plans)(patches, detectors, ranges, frames, settings, volume, chunked, masks is not None)


def _volume(depth: int, spacing: Spacing, middle: Any, frame: Frame) -> Volume:
    return Volume(depth, spacing, partial(survey.as_patches, middle, frame))


def _patches(pieces: list[np.ndarray], flags: list[np.ndarray] | None, frame: Frame) -> np.ndarray:
    return survey.as_patches(pieces, frame, flags and [each.reshape(1, *each.shape[:2]) for each in flags])


def _frames_of(
    chunk: np.ndarray, masks: np.ndarray | None, frame: Frame, detectors: Detectors, threads: int
) -> Iterator[MarkedFrame]:
    part = replace(frame, shape=chunk.shape[-len(frame.shape) :])
    for index, pixels in enumerate(chunk.reshape(-1, *part.shape)):
        mask = None if masks is None else masks.reshape(-1, *part.shape[:2])[index]
        yield MarkedFrame(pixels, part, mask, find_outliers(pixels, part, detectors, mask, Threads(threads)))


def _chunk_range(
    chunk: np.ndarray, masks: np.ndarray | None, frame: Frame, detectors: Detectors
) -> tuple[float, float]:
    sources = _frames_of(chunk, masks, frame, detectors, 1)
    ranges = [survey.value_range(source.pixels, source.frame, source.unknown) for source in sources]
    lows, highs = zip(*ranges, strict=True)
    return min(lows), max(highs)


@errors_with_keywords()
def _plans(
    patches: np.ndarray,
    detectors: Detectors,
    ranges: list[tuple[float, float]],
    frames: list[Frame],
    settings: Settings,
    volume: Volume | None,
    chunked: list[int],
    masked: bool,
) -> Plans:
    """`chunked` lists the axes on which chunks overlap: 0 for rows, 1 for columns, and −1 for the stack."""
    patches = patches.copy()
    for channel, detector in zip(patches, detectors, strict=False):
        if detector and detector.found_any:
            channel[detector.find(channel).places] = np.nan
    known = patches[~np.isnan(patches)]
    found = survey.combine([*ranges, (float(known.min(initial=np.inf)), float(known.max(initial=-np.inf)))], patches)
    plan, cuts_frames = make_plan(frames, found, settings, volume=volume), max(chunked, default=-1) >= 0
    plan = for_tiles(plan, found, volume) if chunked else plan
    if cuts_frames:  # A chunk that was measured apart, as an odd frame is, would leave seams.
        plan = replace(plan, floors=None, for_planes=plan.for_planes and replace(plan.for_planes, floors=None))
    if cuts_frames and plan.stages and isinstance(plan.stabiliser, Speckle):  # One brightness factor for all chunks.
        flat = make_plan(frames, found, settings) if volume else plan
        mosaic = np.moveaxis(found.mosaic(patches.shape[1]), 0, -1)
        part = Frame(mosaic.shape, mosaic.dtype)
        restorer = MeanRestorer(OutputFrame(mosaic, part, plan.scale, Conversion()), plan.stabiliser.zero, plan.planes)
        Denoiser(FrameSource(mosaic, part, flat), Threads(1), Callbacks()).run([restorer.store])
        plan = replace(plan, speckle_factors=restorer.finish(None))
    return Plans(
        plan,
        plan_first_guess(frames[0], found, plan, settings) if masked else None,
        detectors_for(plan, detectors, settings),
    )


@errors_with_keywords()
def _denoise_chunk(
    chunk: np.ndarray, masks: np.ndarray | None, plans: Plans, frame: Frame, settings: Settings, spacing: Spacing | None
) -> np.ndarray:
    method = Method(plans.denoising, plans.filling, settings, settings.threads or 1, Conversion())
    sources = list(_frames_of(chunk, masks, frame, plans.detectors, method.threads))
    if any(source.mask is not None and source.mask.all() for source in sources):
        raise ImageError("The mask covers a whole frame or chunk, so there is nothing to fill from.")
    if spacing is None:
        results = [method.on_frame(source, Callbacks())[0] for source in sources]
    else:
        results, depth = [], chunk.shape[-len(frame.shape) - 1]
        for first in range(0, len(sources), depth):
            for places, core in slabs_for(method.plan, settings, sources[0].frame, depth, spacing):
                results += method.on_slab([sources[first + place] for place in places], core, spacing, Callbacks())[0]
    return np.stack([result.output.pixels for result in results], dtype=chunk.dtype).reshape(chunk.shape)
