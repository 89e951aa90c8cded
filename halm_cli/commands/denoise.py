"""Denoise or inpaint one file, with its metrics, log and plot. Whatever can be refused is refused first."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from halm_cli.commands.calibration import calibrate
from halm_cli.commands.mask import open_masks
from halm_cli.commands.paths import check_distinct_files, open_input, open_reference, output_for
from halm_cli.commands.request import Request, report_on
from halm_cli.commands.scoring import Scaled, check_comparable, on_same_scale, reference_tiles, score
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.output import Conversion
from halm_cli.engine.stack import StackWorker
from halm_cli.engine.threads import core_count
from halm_cli.engine.workers import worker_kind
from halm_cli.errors import FileError, HalmError
from halm_cli.files import Output, Picture, atomic_output, open_picture
from halm_cli.image.frame import has_rgb
from halm_cli.image.masks import Masks
from halm_cli.image.scale import type_scale
from halm_cli.reports import log
from halm_cli.settings import FileOptions


def denoise_file(request: Request, advance: Callable[[float], None] | None = None) -> dict[str, Any]:
    """Returns the report that --json prints."""
    began, files = time.perf_counter(), request.files
    inputs = {"IN": request.source, "--reference": request.reference, "--mask": request.mask}
    check_distinct_files(inputs, {"OUT": request.target, "--log": request.log, "--plot": request.plot}, files.overwrite)
    write_log = log.writer_for(request.log) if request.log is not None else None
    draw = _drawer_for(request.plot) if request.plot is not None else None

    # The stack unwinds backwards: the inputs close, and then the picture is the last file to be put in place.
    with ExitStack() as written, ExitStack() as opened:
        picture = opened.enter_context(open_input(request.source, files))
        output, clean = output_for(picture, request.target, files, request.recipe), None
        if request.reference is not None:
            clean = opened.enter_context(open_reference(request.reference, files))
            clean.align_with(picture)
            check_comparable(clean, picture, request.settings)
        masks = open_masks(request.mask, picture, files, opened) if request.mask is not None else None
        temporary = written.enter_context(output.atomically(request.target))
        extras = [written.enter_context(atomic_output(path)) for path in (request.log, request.plot) if path]
        if picture.format == output.format == "zarr":
            from halm_cli.commands import chunked

            if chunked.is_needed(picture):
                run = chunked.denoise_store(request, picture, output, temporary, advance)
                return report_on(request, run, picture, output, time.perf_counter() - began)

        worker = _worker_for(picture, request, masks)
        scales = [worker.plans[frame.channel].scale for frame in worker.frames]
        noisy = Scaled(picture, worker.read, scales, request.settings)
        worker.conversion = calibrate(output, noisy, files)
        truth = on_same_scale(noisy, clean) if clean else None
        frames = _output_frames(worker, picture, request, truth, advance)
        output.write(frames, temporary, request.settings.threads or core_count())
        report = report_on(request, worker, picture, output, time.perf_counter() - began)

        if truth or draw:
            result = _reopened(temporary, output, noisy, worker.conversion, files, opened)
            if truth:
                for prefix, found in (("", score(truth, result)), ("input_", score(truth, noisy))):
                    report |= {f"{prefix}psnr": found.psnr, f"{prefix}ssim": found.ssim}
            if draw:
                draw(extras[-1], noisy, result, worker, report)
        if write_log:
            write_log(extras[0], worker.totals.history)
    return report


def _drawer_for(path: str) -> Callable[[Path, Scaled, Scaled, StackWorker, dict[str, Any]], None]:
    from halm_cli.commands.scene import scene_of
    from halm_cli.reports.plot import drawer_for

    draw = drawer_for(path)
    return lambda target, noisy, result, worker, report: draw(target, scene_of(noisy, result, worker), report)


def _worker_for(picture: Picture, request: Request, masks: Masks | None) -> StackWorker:
    settings = request.settings
    if request.in_batch and settings.color == "joint" and not has_rgb(picture.frames):
        settings = replace(settings, color="separate")
    try:
        kind = worker_kind(settings, request.inpainting)
        return kind(picture.frames, picture.read, settings, masks, stacks=picture.stacks)
    except FileError:  # It names the file already.
        raise
    except HalmError as error:
        raise type(error)(f"{picture.name}: {error}") from None


def _output_frames(
    worker: StackWorker,
    picture: Picture,
    request: Request,
    truth: Scaled | None,
    advance: Callable[[float], None] | None,
) -> Iterator[np.ndarray]:
    count, logging = len(picture.frames), bool(request.log or request.plot)
    callbacks = Callbacks(
        on_progress=(lambda share: advance(share / count)) if advance else None,
        reference=partial(reference_tiles, truth, picture) if truth and logging else None,
    )
    for index in range(count):
        yield worker.process(index, callbacks, keep_history=logging)


def _reopened(
    temporary: Path, output: Output, noisy: Scaled, conversion: Conversion, files: FileOptions, opened: ExitStack
) -> Scaled:
    """The file as written, so that the metrics count its rounding and compression."""
    limit = files.max_pixels
    picture = opened.enter_context(open_picture(str(temporary), max_pixels=limit, channel_axis=output.channel_axis))
    if output.order:
        picture.reorder(output.order)
    scales = []
    for source, scale, stored in zip(noisy.picture.frames, noisy.scales, picture.frames, strict=False):
        frame, scale = conversion.of(source, scale)
        stretched = frame.white and not stored.white and output.stretches
        scales.append(type_scale(stored) if stretched else scale)
    return Scaled(picture, picture.read, scales, noisy.settings)
