"""Plan for a channel's mosaic and stripes, and take them out of its survey."""

import numpy as np

from halm_cli.image.frame import Frame
from halm_cli.image.orientation import turned_lines
from halm_cli.image.source import Source
from halm_cli.image.windows import Box, whole_box
from halm_cli.noise.survey import Patches, Survey, read_patches, sampled_windows
from halm_cli.patterns.mosaic import as_four_channels, one_by_one, pattern_in
from halm_cli.patterns.stripes import Patterns, estimate_stripes, known_values
from halm_cli.settings import Settings


def plan_patterns(
    source: Source, indices: list[int], found: Survey, settings: Settings, finds_mosaics: bool, automatic: bool
) -> tuple[Patterns, Survey]:
    defer, frames = source.defer, [source.frames[index] for index in indices]
    lines = settings.stripes and turned_lines(settings.stripes, source.orientation)

    def whole(index: int) -> np.ndarray:
        frame = source.frames[index]
        return defer(Patches.of_frame)(read_patches(source, [index], [whole_box(frame.shape)]), 0, frame)

    sums = None
    if lines not in (None, "periodic") and len(frames) > 1 and len({frame.shape for frame in frames}) == 1:
        for index in indices:
            sums = defer(_add_frame)(sums, whole(index))
    # A mask may hide a part of a mosaic's cell, and a single row holds no whole cell.
    mixes = automatic and not source.masks and min(min(frame.shape[:2]) for frame in frames) > 1
    wanted = Patterns(None, lines, None, automatic, mixes)
    patterns = defer(_choose_patterns)(frames[0], found, settings.color, finds_mosaics, wanted, sums)
    sampled = sampled_windows(frames) if lines else {}
    plain = [defer(_without_stripes)(patterns, windows, whole(indices[member])) for member, windows in sampled.items()]
    return patterns, defer(_without_patterns)(found, patterns, plain)


def _add_frame(sums: np.ndarray | None, whole: np.ndarray) -> np.ndarray:
    """The sum of the known values at each place, and their count."""
    values = known_values(whole[:, 0])
    own = np.stack([np.nan_to_num(values), ~np.isnan(values)], dtype=np.float64)
    return own if sums is None else sums + own


def _choose_patterns(
    frame: Frame, found: Survey, colour: str | None, finds_mosaics: bool, wanted: Patterns, sums: np.ndarray | None
) -> Patterns:
    mosaic = "flag" if colour == "bayer" and frame.channels == 1 else None
    if finds_mosaics and colour is None and frame.channels == 1:
        mosaic = "header" if frame.mosaic else pattern_in(found.patches[0], [window for window, _ in found.windows])
    mean = None if sums is None else sums[0] / np.where(sums[1] > 0, sums[1], np.nan)
    patterns = wanted._replace(mosaic=mosaic, mixed=wanted.mixed and mosaic not in (None, "chequers"))
    return patterns if mean is None else patterns._replace(fixed=estimate_stripes(mean, patterns))


def _without_stripes(patterns: Patterns, windows: list[Box], whole: np.ndarray) -> np.ndarray:
    estimate_stripes(values := known_values(whole[:, 0]), patterns)
    return np.stack([values[(..., *window)] for window in windows], axis=1)


def _without_patterns(found: Survey, patterns: Patterns, plain: list[np.ndarray]) -> Survey:
    patches, shown = found.patches, found.shown
    if plain:
        patches = np.where(np.isnan(patches + np.hstack(plain)), patches, np.hstack(plain))
    if shown and patterns.lines:
        shown = shown._replace(pieces=shown.pieces.copy())
        for piece in shown.pieces.swapaxes(0, 1):
            estimate_stripes(piece, patterns._replace(fixed=None))
    if patterns.mosaic and shown:
        shown = shown._replace(pieces=one_by_one(as_four_channels(shown.pieces)))
    patches = patterns.arranged(patches)
    return found if patches is found.patches else found._replace(shown=shown).with_patches(patches)
