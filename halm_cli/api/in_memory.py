"""The Python functions `denoise` and `inpaint`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from halm_cli.api.arrays import mask_again, noise_source, source_of
from halm_cli.api.part import Index, Part
from halm_cli.api.progress import Progress
from halm_cli.engine.block_loop import BlockLoop
from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Record
from halm_cli.engine.plan import Job
from halm_cli.errors import ImageError
from halm_cli.image.axes import Axes
from halm_cli.image.source import Source
from halm_cli.kernel import using_backend
from halm_cli.methods import Method, resolve
from halm_cli.methods.job import plan_job
from halm_cli.methods.outcome import outcome_of
from halm_cli.remarks import errors_for_caller, for_caller
from halm_cli.settings import Settings, from_options


@dataclass(frozen=True, eq=False)
class Result:
    """What `denoise` and `inpaint` return. The iterations and energy are those of the elastica solve at full size."""

    image: np.ndarray = field(repr=False)
    """Of the input's type, and of its shape or that of the `part`."""
    iterations: int
    """The most iterations that any plane took."""
    converged: bool
    """False if any plane reached `max_iter` before `tol`."""
    energy: float
    """The final energy, summed over planes."""
    parameters: dict[str, Any]
    """The settings used, given or chosen, and the noise measured."""
    backend: str
    """The compiled kernel is "native". It is "numpy" if that was asked for or the kernel is not compiled."""
    history: list[Record] = field(repr=False)
    """One record for each plane and iteration."""
    notes: list[str] = field(default_factory=list)
    """What the command would print as notes."""
    warnings: list[str] = field(default_factory=list)
    """Reasons to doubt the result, each with its remedy."""
    outliers_filled: int = 0
    """How many samples were filled. A pixel may count once for each channel."""
    put_back: float = 0.0
    """The share of the removed energy that the check found not to be noise, and put back."""


@errors_for_caller()
def denoise(
    image: ArrayLike,
    *,
    a: float | None = None,
    b: float | None = None,
    model: str | None = None,
    alpha: float | None = None,
    solver: str | None = None,
    tau: float | Literal["auto"] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    boundary: str | None = None,
    color: str | None = None,
    noise: str | None = None,
    sigma: float | None = None,
    strength: float | None = None,
    refine: bool | None = None,
    backend: str | None = None,
    threads: int | None = None,
    data_range: float | None = None,
    outliers: str | None = None,
    nodata: float | None = None,
    stack: str | None = None,
    spacing: Sequence[float] | None = None,
    stripes: str | None = None,
    noise_region: Sequence[int] | None = None,
    polish: bool | None = None,
    grain: float | None = None,
    noise_from: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    channel_axis: int | None = None,
    callback: Callable[[Record], object] | None = None,
    progress: Callable[[float], object] | None = None,
    part: Index | None = None,
    stack_axes: str | None = None,
) -> Result:
    """Denoise an image f by minimising Euler's elastica energy, in the relaxed form of Liu et al.:

        Σ φ(div n) q + ½‖u − f‖² + (α/2)‖∇u − q n‖²,    |n| = 1,  q ≥ 0,  f on the scale [0, 1].

    Give `a` or `b`, and that model is solved as published. Give neither, and the noise is measured and all
    settings follow from it. The function prints nothing and leaves `image` as it is.

    Parameters
    ----------
    image
        Integers or floats. Axes before the last two, `channel_axis` aside, make a stack of frames that share
        one set of settings. NaN and infinite pixels stay as they are, as do those that a masked array hides.
    a, b
        The weights of the length (total variation) term and of the curvature term. More is smoother.
    model
        φ(κ): "elastica", a + bκ²; "trv", √(a + bκ²); or "tac", a + b√(κ² + 0.01).
    alpha
        α. Smoothing reaches about √α pixels.
    solver, tau, tol, max_iter
        "paper" or "fast"; the step τ for n, or "auto" for the proved one; and when to stop.
    boundary
        "periodic" or "neumann".
    color
        "separate" channels, "joint" luminance and chrominance, "independent" channels of which none is alpha,
        a "bayer" mosaic in one channel, or "spectral" for any number of related channels on `channel_axis`.
    noise, sigma, strength
        "gaussian", "speckle" or "poisson"; its level on the [0, 1] scale, if known; and a factor on that
        level. More is smoother.
    noise_region, noise_from
        A box (x, y, width, height), or an array in the image's units, that shows only noise and smooth shading.
        The noise is then measured there. With both, the box lies in that array.
    refine
        Whether the texture pass follows the solve.
    polish
        Whether a fitted network corrects the automatic method's result.
    grain
        The share of the luminance's noise that is kept, from 0 (the default) to 1. None of the colour's is kept.
    backend, threads
        "native" or "numpy", and how many threads to use. The result does not depend on `threads`.
    data_range
        The value that counts as 1. By default integers go by their type, and floats are taken as they are if
        they lie about [0, 1], and otherwise by their own range.
    outliers
        Hot, dead and salt-and-pepper pixels: "auto" fills the plain ones, "remove" also denser ones, dead
        lines and, under stack="time", hits that last one frame. "keep" leaves them. The default is "keep" with `a`
        or `b`, and otherwise "auto".
    stripes
        "rows", "columns" or "both" removes an offset or a gain of each such line, and "periodic" waves that cover all.
    nodata
        Pixels of this value stay as they are, and reach no neighbour.
    stack, spacing
        "planes" denoises each frame alone. "volume" and "time" use its neighbours along the last axis of the stack.
        A volume's voxels may have a size, (Z, Y, X).
    stack_axes
        A letter for each axis of the stack, as a file would name them, such as "TZC". "volume" then runs along Z and
        "time" along T, and each channel of a C has its own noise measurement. Q is any other axis.
    mask
        Not zero where pixels are unknown and to be filled. It has the shape of one frame, of the stack without
        its channels, or of the image.
    channel_axis
        Three channels are RGB, and four on the last axis are RGBA. By default, the last of three or more
        axes holds channels if it is at most 4 long.
    callback
        Called with each iteration's `Record`. On a tiled picture the calls come when all tiles are done.
    progress
        Called often, from any of the run's threads, with the share of the work that is done, from 0 to 1.
        An exception in it ends the run.
    part
        An index of whole numbers and slices, such as `numpy.s_[5, 100:300, 200:400]`. Only that part is denoised
        and returned, with the settings and the noise measurement of the whole image.

    Raises
    ------
    HalmError
        With a message that names the cause. For a bad setting or image it is also a `ValueError`.
    """
    method = resolve(from_options(Settings, locals()))
    return _run(image, mask, channel_axis, method, callback, noise_from, progress, part, stack_axes)


@errors_for_caller()
def inpaint(
    image: ArrayLike,
    mask: ArrayLike,
    *,
    a: float | None = None,
    b: float | None = None,
    model: str | None = None,
    alpha: float | None = None,
    solver: str | None = None,
    tau: float | Literal["auto"] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    color: str | None = None,
    refine: bool | None = None,
    backend: str | None = None,
    threads: int | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    channel_axis: int | None = None,
    callback: Callable[[Record], object] | None = None,
) -> Result:
    """Fill the pixels where `mask` is not zero, by minimising Euler's elastica energy with all others held fixed.

    Those others come back bit for bit, and what lies under the mask has no influence. Give `a` or `b`, and that
    model alone fills the holes; a larger b/a joins edges across wider gaps. Give neither, and both follow from
    the picture's contrast, and the texture pass is added.

    The parameters are those of `denoise`. The solver is "fast" and colour is "joint" unless given.
    """
    method = resolve(from_options(Settings, locals()), inpainting=True)
    if mask is None:
        raise ImageError("The mask is None. Pass an array that is not zero where the image is to be filled.")
    return _run(image, mask, channel_axis, method, callback)


def _run(
    image: ArrayLike,
    mask: ArrayLike | None,
    channel_axis: int | None,
    method: Method,
    callback: Callable[[Record], object] | None,
    noise_from: ArrayLike | None = None,
    progress: Callable[[float], object] | None = None,
    part: Index | None = None,
    stack_axes: str | None = None,
) -> Result:
    source, axes, marker = source_of(image, mask, channel_axis, stack_axes)
    source, array = source._replace(noise=noise_source(noise_from, axes)), np.asanyarray(image)
    wanted = None if part is None else Part(part, axes, source.frames[0].dtype)
    with using_backend(method.backend):
        job = plan_job(source, method)
        callbacks = Callbacks(None if progress is None else Progress(progress).advance, callback, keeps_history=True)
        if wanted is None:
            result, loop = _denoise_whole(source, job, callbacks, axes)
        else:
            result, loop = _denoise_part(source, job, callbacks, wanted)
            array = array[part]
    if callbacks.on_progress:  # A picture with nothing to remove has reported no step.
        callbacks.on_progress(1)
    found = outcome_of(method, job, loop.totals, for_caller)
    image = result.astype(array.dtype, copy=False) if marker is None else mask_again(result, array, marker)
    return from_options(Result, found._asdict() | {"image": image, "history": loop.history})


def _denoise_whole(source: Source, job: Job, callbacks: Callbacks, axes: Axes) -> tuple[np.ndarray, BlockLoop]:
    loop, frame = BlockLoop(source, job, callbacks), source.frames[0]
    if axes.stack_shape:
        result = np.empty(axes.stack_shape + frame.shape, frame.dtype)
        for place, finished in zip(np.ndindex(axes.stack_shape), loop.frames(), strict=True):
            result[place] = finished
    else:
        result = next(loop.frames())
    return np.ascontiguousarray(axes.channels_back(result)), loop


def _denoise_part(source: Source, job: Job, callbacks: Callbacks, part: Part) -> tuple[np.ndarray, BlockLoop]:
    blocks = list(part.blocks(source, job))
    loop = BlockLoop(source, job, callbacks._replace(on_iteration=None), blocks)
    loop.write_blocks(part.write)
    loop.totals.ranges.clear()  # A part does not show how many bits the image uses.
    if callbacks.on_iteration:
        for record in loop.history:
            callbacks.on_iteration(record)
    return part.image, loop
