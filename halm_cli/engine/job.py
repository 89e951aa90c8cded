"""Plan once: from a source and its layout to all that any of its blocks needs to know."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.levels import denoise_into
from halm_cli.engine.marked import MarkedFrame
from halm_cli.engine.memory import threads_that_fit
from halm_cli.engine.outlier_search import Detectors, detectors_for, find_outliers, make_detectors, without_outliers
from halm_cli.engine.output_frame import Conversion, OutputFrame, mean_factors
from halm_cli.engine.patterns import Patterns, notes_on, plan_patterns
from halm_cli.engine.slab import Slab
from halm_cli.engine.threads import core_count
from halm_cli.image.frame import Frame
from halm_cli.image.source import Source
from halm_cli.image.stabilise import Speckle
from halm_cli.image.windows import Box
from halm_cli.noise import survey
from halm_cli.noise.shown import read_shown
from halm_cli.noise.survey import Patches, Survey, read_patches
from halm_cli.outliers.candidates import REACH
from halm_cli.patterns.mosaic import side_by_side
from halm_cli.planning.choose import make_plan
from halm_cli.planning.frames import frame_windows
from halm_cli.planning.inpainting import PATCHES, FillPlan, plan_first_guess, plan_inpainting
from halm_cli.planning.layout import Layout
from halm_cli.planning.plan import Plan
from halm_cli.planning.slabs import would_help
from halm_cli.planning.stacks import neighbours_to_try
from halm_cli.planning.tiling import Volume, has_fixed_iterations, is_tiled, probe_window

SUSPECT_RANGE = 1.5  # A range this many times the sample's may be set by outliers that the sample missed.


class Method(NamedTuple):
    """All that is decided for one channel."""

    plan: Plan
    filling: FillPlan | None  # For masked pixels.
    detectors: Detectors
    patterns: Patterns


class Job(NamedTuple):
    layout: Layout
    methods: dict[int, Method]  # By channel.
    threads: int
    better_stacks: list[str]  # The choices of --stack that would remove more noise.
    conversion: Conversion = Conversion()

    def method_for(self, index: int) -> Method:
        return self.methods[self.layout.frames[index].channel]


def plan_job(source: Source, layout: Layout, threads: int | None) -> Job:
    """By default there is a thread for each core."""
    source, settings = source._replace(frames=layout.frames), layout.settings
    threads = source.defer(_threads_for)(layout, threads or core_count())
    channels = survey.channels_of(layout.frames)
    methods = [_plan_channel(source, layout, indices) for indices in channels.values()]
    advises = settings.automatic and settings.stack is None and not layout.inpainting
    tried = neighbours_to_try(layout.stacks) if advises else {}
    samples = [read_patches(source, own, frame_windows(layout.frames[own[0]])) for own in tried.values()]
    return source.defer(_make_job)(layout, methods, threads, tried, samples)


def _threads_for(layout: Layout, threads: int) -> int:
    """Fewer, if the paper's solver would not fit in memory with that many."""
    settings = layout.settings
    if settings.chosen_solver == "paper" and not (settings.a == settings.b == 0 or layout.inpainting):
        for frame, depth in {(layout.frames[frames[0]], len(frames)) for frames in layout.solves}:
            threads = threads_that_fit(frame, threads, depth)
    return threads


def _make_job(
    layout: Layout, each: list[Method], threads: int, tried: dict[tuple[str, ...], list[int]], samples: list[Patches]
) -> Job:
    methods, better = dict(zip(survey.channels_of(layout.frames), each, strict=True)), list[str]()
    for (choices, indices), sample in zip(tried.items(), samples, strict=True):
        frame = layout.frames[indices[0]]
        patches = np.stack([sample.of_frame(place, frame) for place in range(len(indices))], axis=1)
        plan, *_, patterns = methods[frame.channel]
        better += choices if would_help(plan, side_by_side(patches) if patterns.mosaic else patches) else []
    return Job(layout, methods, threads, better)


def _plan_channel(source: Source, layout: Layout, indices: list[int]) -> Method:
    defer, settings, frame = source.defer, layout.settings, layout.frames[indices[0]]
    shown = read_shown(source, indices, settings)
    found = survey.take_survey(source, indices, PATCHES if layout.inpainting else None, shown)
    patterns, found = plan_patterns(source, layout, indices, found)
    detectors = [] if layout.inpainting else defer(make_detectors)(found, settings)
    found = defer(_without_outliers)(found, detectors)
    ranges = []  # The whole range may set the scale, or the contrast with which holes are filled.
    if source.masks or not (settings.data_range or survey.has_declared_range(frame)):
        for run, window in survey.range_parts(source, indices, REACH):
            pixels, masks = source.read(run, window.box), source.masks(run, window.box) if source.masks else None
            ranges.append(defer(_range_in)(pixels, masks, frame, window.inner, found, detectors, patterns))
    series = next((own for own in layout.series if own.frames[0] == indices[0]), None)
    shape = len(series.frames) if series else 1, *frame.shape[:2]
    probe = None
    if series and is_tiled(settings, math.prod(shape)) and not has_fixed_iterations(settings):
        along, rows, columns = probe_window(shape)
        probe = defer(_probe_from)(source.read(series.frames[along], (rows, columns)), frame, patterns)
    volume = defer(Volume)(shape[0], series.spacing, probe) if series else None
    found = defer(survey.with_ranges)(found, ranges)
    return defer(_choose_method)(layout, indices, found, detectors, patterns, volume, source.masks is not None)


def _probe_from(frames: Sequence[np.ndarray], frame: Frame, patterns: Patterns) -> np.ndarray:
    probe = survey.as_patches(frames, frame)
    return side_by_side(probe) if patterns.mosaic else probe


def _without_outliers(found: Survey, detectors: Detectors) -> Survey:
    patches = without_outliers(found.patches, detectors)
    return found if patches is found.patches else found.with_patches(patches)


def _range_in(
    frames: Sequence[np.ndarray],
    masks: Sequence[np.ndarray] | None,
    frame: Frame,
    core: Box,
    found: Survey,
    detectors: Detectors,
    patterns: Patterns,
) -> tuple[float, float]:
    """The least and greatest values of the survey and of these frames, other than masked ones and outliers."""
    low, high = found.low, found.high
    detectors = [] if patterns.mosaic else detectors
    for place, pixels in enumerate(frames):
        own, mask = replace(frame, shape=pixels.shape), masks[place] if masks else None
        least, most = MarkedFrame(pixels, own, mask).range_in(core)
        suspect = max(most, found.high) - min(least, found.low) > SUSPECT_RANGE * found.extent
        if (least < low or most > high) and any(each and (each.found_any or suspect) for each in detectors):
            least, most = MarkedFrame(pixels, own, mask, find_outliers(pixels, own, detectors, mask, 1)).range_in(core)
        low, high = min(low, least), max(high, most)
    return low, high


def _choose_method(
    layout: Layout,
    indices: list[int],
    found: Survey,
    detectors: Detectors,
    patterns: Patterns,
    volume: Volume | None,
    masked: bool,
) -> Method:
    frames, settings, filling = [layout.frames[index] for index in indices], layout.settings, None
    if layout.inpainting:
        plan, filling = plan_inpainting(frames[0], found, settings)
    else:
        if settings.automatic and detectors and all(each and each.forced and each.levels for each in detectors):
            settings = replace(settings, sigma=0)  # A bilevel picture loses its specks, and keeps its two levels.
        settings = replace(settings, color="bayer") if patterns.mosaic else settings
        plan = make_plan(frames, found, settings, volume=volume)
        speckled = plan.stages and isinstance(plan.stabiliser, Speckle)
        if speckled and not all(block.window.is_whole for block in layout.blocks()):
            plan = plan._replace(speckle_factors=_speckle_factors(make_plan(frames, found, settings), found))
        filling = plan_first_guess(frames[0], found, plan, settings) if masked else None
    notes = (*plan.notes, *notes_on(patterns, found, plan.automatic and bool(plan.stages)))
    colour = {"color": "bayer"} if patterns.mosaic and patterns.mosaic != "chequers" else {}
    plan = plan._replace(notes=notes, parameters=plan.parameters | colour)
    plan = plan._replace(nearly_unchanged=plan.nearly_unchanged and not patterns.lines)
    return Method(plan, filling, detectors_for(plan, detectors, settings), patterns)


def _speckle_factors(plan: Plan, found: Survey) -> np.ndarray:
    """Those that restore each channel's mean, from the survey. Blocks that measured their own would leave seams."""
    mosaic = np.moveaxis(found.mosaic(found.patches.shape[1]), 0, -1)
    frame = Frame(mosaic.shape, mosaic.dtype)
    output = OutputFrame(mosaic, frame, plan.scale, Conversion())
    slab = Slab([MarkedFrame(mosaic, frame)], plan._replace(speckle_factors=np.ones(frame.channels)))
    denoise_into([output], slab, 1, Callbacks())
    sums = np.array([np.nansum(pixels, axis=(0, 1), dtype=np.float64) for pixels in (mosaic, output.pixels)])
    return mean_factors(*sums)
