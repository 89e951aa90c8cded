"""Denoise or inpaint one file, with its metrics, log and plot. Whatever can be refused is refused first."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from halm_cli.commands.calibration import calibrate
from halm_cli.commands.denoise_video import denoise_video
from halm_cli.commands.mask import open_masks
from halm_cli.commands.merging import Merging
from halm_cli.commands.paths import check_distinct_files, open_input, open_reference, output_for
from halm_cli.commands.request import Request, report_on
from halm_cli.commands.scoring import Scaled, check_comparable, on_same_scale, paired_with, reference_tiles, score
from halm_cli.engine.block_loop import BlockLoop
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.output_frame import Conversion
from halm_cli.errors import FileError, HalmError, SettingError
from halm_cli.files import Output, Picture, atomic_output, open_written
from halm_cli.files.common.picture import CAMERA_RAW
from halm_cli.files.common.signatures import format_by_name
from halm_cli.files.photo.y4m import Streamed
from halm_cli.image.frame import Frame, has_rgb
from halm_cli.image.scale import type_scale
from halm_cli.kernel import using_backend
from halm_cli.methods import Method, resolve
from halm_cli.methods.job import plan_job
from halm_cli.methods.outcome import outcome_of
from halm_cli.remarks import flag
from halm_cli.reports import log
from halm_cli.settings import FileOptions
from halm_cli.system.threads import core_count


def denoise_file(request: Request, advance: Callable[[float], None] | None = None) -> dict[str, Any]:
    """Returns the report that --json prints."""
    began, files, method = time.perf_counter(), request.reading, resolve(request.settings, request.inpainting)
    inputs = {"IN" if name == "source" else flag(name): path for name, path in request.inputs.items()}
    check_distinct_files(inputs, {"OUT": request.target, "--log": request.log, "--plot": request.plot}, files.overwrite)
    write_log = log.writer_for(request.log) if request.log is not None else None
    draw = None
    if request.plot is not None:
        from halm_cli.commands.scene import Overlay, scene_of
        from halm_cli.reports.plot import drawer_for

        draw = drawer_for(request.plot)

    # The stack unwinds backwards: the inputs close, and then the picture is the last file to be put in place.
    with using_backend(method.backend), ExitStack() as written, ExitStack() as opened:
        picture = opened.enter_context(open_input(request.source, files, request.settings.stack, _may_stream(request)))
        output = output_for(picture, request.target, files, request.recipe)
        if isinstance(picture, Streamed):
            with _errors_naming(picture):
                outcome = denoise_video(picture, request.target, _suited(method, request, picture.frames), advance)
            return report_on(request, outcome, picture, output, time.perf_counter() - began)
        if picture.colour_space == CAMERA_RAW:
            request = _for_camera_raw(request, output, method.is_automatic)
            method = resolve(request.settings, request.inpainting)
        clean = None
        if request.reference is not None:
            clean = paired_with(picture, opened.enter_context(open_reference(request.reference, files)))
            check_comparable(clean, picture, request.settings)
        masks = open_masks(request.mask, picture, files, opened) if request.mask is not None else None
        temporary = written.enter_context(output.atomically(request.target))
        extras = [written.enter_context(atomic_output(path)) for path in (request.log, request.plot) if path]
        noise = None
        if request.noise_from is not None:
            noise = opened.enter_context(open_reference(request.noise_from, files)).as_source()
        source = picture.as_source(whole_frames=not output.can.windows)._replace(masks=masks, noise=noise)
        opened.enter_context(_errors_naming(picture))
        merging = Merging(source, method.settings, request.merged_axis)
        source, method = merging.source, _suited(method, request, merging.source.frames)
        job = plan_job(source, method)
        scales = [job.plan_for(index).alone.scale for index in merging.index_of]
        noisy = Scaled(picture, picture.read_windows, scales, picture, request.settings)
        conversion = calibrate(output, noisy, files)
        truth = on_same_scale(noisy, clean) if clean else None
        keeps_history = bool(request.log or request.plot)
        reference = None
        if truth and keeps_history:
            reference = partial(merging.reference, partial(reference_tiles, truth, picture))
        overlay = Overlay(job) if draw else None
        callbacks = Callbacks(advance, None, reference, keeps_history, overlay.add if overlay else None)
        loop = BlockLoop(source, job, callbacks, conversion=conversion)
        if output.can.windows:
            loop.write_blocks(merging.splitting(output.write_windows(temporary)))
        else:
            output.write(merging.split(loop.frames()), temporary, method.settings.threads or core_count())
        outcome = outcome_of(method, job, loop.totals, str, request.uses_scale(picture))
        report = report_on(request, outcome, picture, output, time.perf_counter() - began)

        if truth or draw:
            result = _reopened(temporary, output, noisy, conversion, files, opened)
            if truth:
                for prefix, found in (("", score(truth, result)), ("input_", score(truth, noisy))):
                    report |= {f"{prefix}psnr": found.psnr, f"{prefix}ssim": found.ssim}
            if draw and overlay:
                draw(extras[-1], scene_of(noisy, result, loop, overlay, merging.members), report)
        if write_log:
            write_log(extras[0], loop.history)
    return report


def _may_stream(request: Request) -> bool:
    """Whether a video can be taken piece by piece. What is excepted here needs all its frames at hand."""
    format = request.files.format or ("y4m" if request.target == "-" else format_by_name(request.target))
    needs_all = request.inputs.keys() - {"source"} or request.log or request.plot or request.settings.stack == "volume"
    return format == "y4m" and not needs_all


def _suited(method: Method, request: Request, frames: Sequence[Frame]) -> Method:
    """A batch may hold files of all kinds, so there --color is passed over where it cannot apply."""
    suits = {"joint": has_rgb(frames), "spectral": any(frame.shape[2:] for frame in frames)}
    if request.in_batch and not suits.get(str(request.settings.color), True):
        return resolve(replace(request.settings, color="separate"))
    return method


def _for_camera_raw(request: Request, output: Output, is_automatic: bool) -> Request:
    """A camera's mosaic is never denoised as a gray picture, whatever the method. Its noise is that of photons."""
    if request.settings.color not in (None, "bayer") and not request.in_batch:
        raise SettingError("A camera raw file is always denoised as a mosaic. Leave out --color.")
    if (request.reference or request.plot) and output.can.label != "DNG":
        raise SettingError("For a camera raw file, --reference and --plot compare mosaics. Write .dng.")
    noise = request.settings.noise or ("poisson" if is_automatic else None)
    return replace(request, settings=replace(request.settings, color="bayer", noise=noise))


@contextmanager
def _errors_naming(picture: Picture) -> Iterator[None]:
    try:
        yield
    except FileError:  # It names the file already.
        raise
    except HalmError as error:
        raise type(error)(f"{picture.name}: {error}") from None


def _reopened(
    temporary: Path, output: Output, noisy: Scaled, conversion: Conversion, files: FileOptions, opened: ExitStack
) -> Scaled:
    """The file as written, so that the metrics count its rounding and compression."""
    picture = opened.enter_context(open_written(output, str(temporary), files.max_pixels))
    scales = []
    for source, scale, stored in zip(noisy.picture.frames, noisy.scales, picture.frames, strict=False):
        frame, scale = conversion.of(source, scale)
        stretched = frame.white and not stored.white and output.stretches
        scales.append(type_scale(stored) if stretched else scale)
    return Scaled(picture, picture.reader_like(noisy.picture), scales, noisy.picture, noisy.settings)
