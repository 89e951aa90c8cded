"""Plan once: take a sample of each channel, and have the method make its plan."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from halm_cli.elastica.room import threads_that_fit
from halm_cli.engine.layout import Layout
from halm_cli.engine.marked import MarkedFrame
from halm_cli.engine.outlier_search import find_outliers, without_hits, without_outliers
from halm_cli.engine.plan import ChannelPlan, Job
from halm_cli.errors import ImageError
from halm_cli.image.frame import Frame
from halm_cli.image.source import Source
from halm_cli.image.windows import Box
from halm_cli.methods.method import Method, Sample
from halm_cli.noise import survey
from halm_cli.noise.shown import read_shown
from halm_cli.noise.survey import Patches, Survey, frame_windows, read_patches
from halm_cli.outliers.candidates import REACH
from halm_cli.outliers.detector import Detectors, make_detector
from halm_cli.outliers.hits import nearest_frames
from halm_cli.patterns.stripes import Patterns
from halm_cli.planning.advice import MANY_CHANNELS, ChannelNames, spectral_notes, stack_note
from halm_cli.planning.pattern_choice import plan_patterns
from halm_cli.planning.stacks import neighbours_to_try
from halm_cli.planning.tiling import Volume, probe_window
from halm_cli.remarks import Remark
from halm_cli.system.threads import Threads, core_count

SUSPECT_RANGE = 1.5  # A range this many times the sample's may be set by outliers that the sample missed.


def plan_job(source: Source, method: Method, layout: Layout | None = None, threads: int | None = None) -> Job:
    """`threads` counts only if the settings give no number. By default there is a thread for each core."""
    layout = layout or method.lay_out(source)
    source = source._replace(frames=layout.frames)
    threads = source.defer(_threads_for)(method, layout, method.settings.threads or threads or core_count())
    indices = survey.channels_of(layout.frames).values()
    channels = [_plan_channel(source, method, layout, own, threads) for own in indices]
    tried = neighbours_to_try(layout.stacks) if method.is_automatic and method.settings.stack is None else {}
    samples = [read_patches(source, own, frame_windows(layout.frames[own[0]])) for own in tried.values()]
    remarks = _channel_notes(source, layout) if method.is_automatic and method.settings.color is None else []
    return source.defer(_make_job)(layout, channels, threads, tried, samples, remarks)


def _channel_notes(source: Source, layout: Layout) -> list[Remark]:
    """On the channels of a stack that are stored as frames."""
    for stack in layout.stacks:
        if "C" in stack.axes and len(row := stack.along(stack.axes.index("C"))[0].tolist()) >= MANY_CHANNELS:
            pair, frame = row[len(row) // 2 - 1 :][:2], layout.frames[row[0]]
            return source.defer(_notes_on_pair)(read_patches(source, pair, frame_windows(frame)), frame, len(row))
    return []


def _notes_on_pair(patches: Patches, frame: Frame, count: int) -> list[Remark]:
    return list(spectral_notes(np.stack([patches.of_frame(place, frame)[0] for place in (0, 1)]), count))


def _threads_for(method: Method, layout: Layout, threads: int) -> int:
    """Fewer, if the paper's solver would not fit in memory with that many."""
    if method.removes_noise and layout.cutting.largest_untiled == math.inf:
        for frame, depth in {(layout.frames[frames[0]], len(frames)) for frames in layout.solves}:
            threads = threads_that_fit(frame, threads, depth)
    return threads


def _make_job(
    layout: Layout,
    each: list[ChannelPlan],
    threads: int,
    tried: dict[tuple[str, ...], list[int]],
    samples: list[Patches],
    remarks: list[Remark],
) -> Job:
    """A choice of --stack would help if it put all the frames that were tried together."""
    channels, better = dict(zip(survey.channels_of(layout.frames), each, strict=True)), list[str]()
    for (choices, indices), sample in zip(tried.items(), samples, strict=True):
        frame = layout.frames[indices[0]]
        patches = np.stack([sample.of_frame(place, frame) for place in range(len(indices))], axis=1)
        channel = channels[frame.channel]
        assert channel.couple
        slab = channel.couple(channel.patterns.arranged(patches), (1.0, 1.0, 1.0))
        better += choices if slab.is_one_solve(len(indices)) else []
    return Job(layout, channels, threads, [*([stack_note(better)] if better else layout.notes), *remarks])


def _plan_channel(source: Source, method: Method, layout: Layout, indices: list[int], threads: int) -> ChannelPlan:
    defer, settings, frame = source.defer, method.settings, layout.frames[indices[0]]
    found = survey.take_survey(source, indices, method.survey_patches, read_shown(source, indices, settings))
    found = _survey_without_hits(source, layout, indices, found) if method.finds_hits else found
    patterns, found = plan_patterns(source, indices, found, settings, method.finds_mosaics, method.is_automatic)
    detectors = defer(_detectors_for)(found, settings.outliers)
    found = defer(_without_outliers)(found, detectors)
    ranges = []  # The whole range may set the scale, or the contrast with which holes are filled.
    if source.masks or not (settings.data_range or survey.has_declared_range(frame)):
        for run, window in survey.range_parts(source, indices, REACH):
            pixels, masks = source.read(run, window.box), source.masks(run, window.box) if source.masks else None
            ranges.append(defer(_range_in)(pixels, masks, frame, window.inner, found, detectors, patterns))
    volume = None
    if series := next((own for own in layout.series if layout.frames[own.frames[0]].channel == frame.channel), None):
        probe = None
        if settings.tol and layout.is_tiled(series.frames):
            along, rows, columns = probe_window((len(series.frames), *frame.shape[:2]))
            probe = defer(_probe_from)(source.read(series.frames[along], (rows, columns)), frame, patterns)
        volume = defer(Volume)(len(series.frames), series.spacing, probe)
    frames, found = [layout.frames[index] for index in indices], defer(survey.with_ranges)(found, ranges)
    sample = defer(Sample)(frames, found, patterns, detectors, volume, source.masks is not None, layout)
    return defer(_plan_from)(method, sample, layout, threads)


def _plan_from(method: Method, sample: Sample, layout: Layout, threads: int) -> ChannelPlan:
    try:
        return Threads(threads).map(method.plan, [sample])[0]  # The others wait in `idle_threads`.
    except ImageError as error:  # Its cause lies in this channel's pixels.
        about = sample.frames[0].channel, Remark("{}", *error.args)
        raise ImageError(*ChannelNames(layout.frames, layout.stacks).on([about])) from None


def _survey_without_hits(source: Source, layout: Layout, indices: list[int], found: Survey) -> Survey:
    """Hits show only against the nearest frames, so those are read at the survey's windows too."""
    runs = {index: own.frames for own in layout.series if len(own.frames) > 2 for index in own.frames}
    if not runs.keys() >= set(indices):
        return found
    frames, samples = [layout.frames[index] for index in indices], []
    for member, windows in survey.sampled_windows(frames).items():
        run = runs[index := indices[member]]
        near = [run[place] for place in nearest_frames(run.index(index), len(run))]
        samples.append(read_patches(source, [index, *near], windows))
    return source.defer(without_hits)(found, samples, frames[0])


def _detectors_for(found: Survey, outliers: str | None) -> Detectors:
    return [] if outliers == "keep" else [make_detector(channel, outliers == "remove") for channel in found.patches]


def _probe_from(frames: Sequence[np.ndarray], frame: Frame, patterns: Patterns) -> np.ndarray:
    return patterns.arranged(survey.as_patches(frames, frame))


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
