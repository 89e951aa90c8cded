"""The Python functions `denoise_dask` and `denoise_dask_with_report`."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from operator import itemgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from halm_cli.api import arrays
from halm_cli.api.arrays import Array, checked_axes, checked_mask, checked_stack
from halm_cli.engine.block import Finished, denoise_block
from halm_cli.engine.block_pixels import BlockReader
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.layout import Block
from halm_cli.engine.output_frame import Conversion
from halm_cli.engine.plan import Job
from halm_cli.engine.totals import Totals, sum_totals
from halm_cli.errors import ImageError, missing_extra
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame
from halm_cli.image.source import Source
from halm_cli.methods import Method, resolve
from halm_cli.methods.job import plan_job
from halm_cli.methods.outcome import outcome_of
from halm_cli.remarks import errors_for_caller, for_caller
from halm_cli.settings import Settings

if TYPE_CHECKING:
    import dask.array as da
    from dask.delayed import Delayed


def denoise_dask(image: Array, *, channel_axis: int | None = None, mask: Array = None, **options: Any) -> "da.Array":
    """Denoise a Dask or Zarr array lazily, block by block, with overlap and one set of settings.

    Takes the options of `denoise`, except `callback`, `progress` and `part`, and returns a Dask array of the input's
    shape, type and chunks. Nothing is read until that is computed. The noise is then measured once, on patches from
    all over the array. The `paper` solver is not local, so under it each plane, or each volume, is one task.
    """
    return denoise_dask_with_report(image, channel_axis=channel_axis, mask=mask, **options)[0]


@errors_for_caller()
def denoise_dask_with_report(
    image: Array, *, channel_axis: int | None = None, mask: Array = None, **options: Any
) -> tuple["da.Array", "Delayed"]:
    """As `denoise_dask`, and also returns a delayed dictionary with the parameters, the notes and the warnings.

    The report covers every pixel, so compute both in one call to `dask.compute`, or the work is done twice.
    """
    noise_from, stack_axes = options.pop("noise_from", None), options.pop("stack_axes", None)
    method = resolve(Settings(**options))
    try:
        import dask.array as da
        from dask.array.utils import meta_from_array
    except ImportError:
        raise missing_extra("denoise_dask", "Dask", "dask") from None
    array = image if isinstance(image, da.Array) else da.from_array(image, getattr(image, "chunks", None) or "auto")
    for name, given in (("image", array), ("mask", mask)):
        if math.isnan(sum(getattr(given, "shape", ()))):
            raise ImageError(f"The sizes of the {name}'s chunks are unknown. Call its compute_chunk_sizes() first.")
    axes = checked_axes(array.shape, array.dtype, channel_axis)
    frame, depth, pixels = axes.frame(array.dtype), len(axes.stack_shape), array
    if is_masked := np.ma.isMaskedArray(meta_from_array(array)):
        frame, marker = arrays.with_marker(frame)
        meta = np.empty((0,) * array.ndim, frame.dtype)
        pixels = array.map_blocks(arrays.hide_masked, frame.dtype, marker, meta=meta)
    pixels = axes.channels_last(pixels).rechunk(dict.fromkeys(range(depth + 2, array.ndim), -1))
    flags = None
    if mask is not None:
        flags = da.asarray(checked_mask(da.asarray(mask), axes)).rechunk(pixels.chunks[: depth + 2])
    stack = replace(checked_stack(axes, stack_axes), chunks=tuple(map(int, pixels.chunksize[: depth + 2])))
    result, report = _denoise_lazily(pixels, flags, arrays.noise_source(noise_from, axes), frame, stack, method)
    result = axes.channels_back(result).rechunk(array.chunks)
    if is_masked:
        return da.map_blocks(arrays.mask_again, result, array, marker, meta=meta_from_array(array)), report
    return result.astype(array.dtype), report


def _denoise_lazily(
    pixels: "da.Array", flags: "da.Array | None", noise: Source | None, frame: Frame, stack: Stack, method: Method
) -> tuple["da.Array", "Delayed"]:
    from dask.graph_manipulation import bind

    from halm_cli.api.graph import Graph

    depth, frames = pixels.ndim - len(frame.shape), arrays.frames_of(stack, frame)

    def source_in(graph: Graph, pixels: "da.Array", flags: "da.Array | None") -> Source:
        masks = None if flags is None else graph.reader(flags, depth)
        return Source(frames, graph.reader(pixels, depth), [stack], masks, graph.defer, noise=noise)

    source = source_in(planning := Graph("halm-plan", method.backend), pixels, flags)
    layout = method.lay_out(source)
    job = plan_job(source, method, layout, threads=1)
    # The blocks read their chunks again once the plan is made. Dask would otherwise hold all that it had looked at.
    planned = planning.delayed(job)
    work = Graph("halm-denoise", method.backend, planned)
    reader = BlockReader(source_in(work, *bind((pixels, flags), planned)), layout, Callbacks())
    blocks, denoise = layout.blocks(), work.defer(denoise_block)
    finished = [denoise(job, block, reader.read(block), Callbacks(), Conversion()) for block in blocks]
    totals = [work.defer(itemgetter(1))(each) for each in finished]
    report = work.defer(_report_on)(method, job, totals)
    corners = [_corner_of(block, pixels.shape[:depth]) + (0,) * len(frame.shape[2:]) for block in blocks]
    cuts = [sorted({*starts, side}) for starts, side in zip(zip(*corners, strict=True), pixels.shape, strict=True)]
    chunks = [[stop - start for start, stop in pairwise(own)] for own in cuts]
    parts: dict[tuple[int, ...], object] = {}
    for corner, each, own in zip(corners, finished, totals, strict=True):
        place = tuple(map(bisect_left, cuts, corner))
        shape = [lengths[k] for lengths, k in zip(chunks, place, strict=True)]
        parts[place] = work.defer(_chunk_of)(each, shape, own)
    return work.array(parts, chunks, frame.dtype), work.delayed(report)


def _corner_of(block: Block, stack_shape: tuple[int, ...]) -> tuple[int, ...]:
    place = np.unravel_index(block.frames[block.core.start], stack_shape) if stack_shape else ()
    return *map(int, place), *(span.start for span in block.window.core)


def _chunk_of(finished: Finished, shape: Sequence[int], totals: Totals) -> np.ndarray:
    """It takes the totals so that Dask does not fuse it with the block, which the report would then repeat."""
    return np.stack(finished[0]).reshape(shape)


def _report_on(method: Method, job: Job, totals: list[Totals]) -> dict[str, object]:
    return outcome_of(method, job, sum_totals(totals), for_caller)._asdict()
