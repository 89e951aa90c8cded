"""What people do to a picture after it has got its noise. Each edit takes an example, and changes its truth alike."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import rotate

from . import drawings
from .camera import jpeg
from .chance import log_uniform, pick
from .example import Example
from .fields import coordinates, field
from .filters import blurred, rounded

Change = Callable[[np.ndarray], np.ndarray]


def with_filter(source: Example, apply: Change) -> Example:
    """After a linear filter, which leaves the noise correlated, and of another strength."""
    noisy, truth = apply(source.noisy), apply(source.truth)
    if source.speckled:  # A filter that overshoots must leave some light.
        noisy, truth = np.maximum(noisy, source.noisy.min()), np.maximum(truth, source.truth.min())
    gain = source.gain and source.gain * float(np.var(noisy - truth) / (np.var(source.noisy - source.truth) + 1e-20))
    kind = "gaussian" if source.kind == "clipped" else source.kind
    return replace(source, noisy=noisy, truth=truth, kind=kind, white=source.is_clean, gain=gain)


def _with_curve(source: Example, curve: Change) -> Example:
    """The noise no longer follows its law, so it counts as Gaussian and uneven."""
    kind = "gaussian" if source.kind in ("poisson", "speckle") else source.kind
    return replace(source, noisy=curve(source.noisy), truth=curve(source.truth), kind=kind, gain=0.0, speckled=False)


def _with_cover(source: Example, cover: np.ndarray, content: np.ndarray | float) -> Example:
    """`cover` runs from 0 to 1. What lies under it has no noise, and does not count for the measurement."""
    valid = (cover < 0.3) if source.valid is None else source.valid & (cover < 0.3)
    if valid.mean() < 0.15:
        return source
    noisy, truth = (planes + cover * (content - planes) for planes in (source.noisy, source.truth))
    return replace(source, noisy=noisy, truth=truth, valid=valid)


def _part(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Flags for one side of the picture, or for a shape with a ragged border."""
    if rng.random() < 0.3:
        return field(rng, shape, log_uniform(rng, 25, 80)) > rng.uniform(-0.3, 0.8)
    place = coordinates(shape)[axis := rng.integers(2)] / shape[axis]
    return np.broadcast_to((place if rng.random() < 0.5 else 1 - place) < rng.uniform(0.15, 0.6), shape)


def clipped(source: Example) -> Example:
    """Cut off at 0 and 1. Where the truth lies well beyond those, no noise is left to measure."""
    noisy, truth = source.noisy.clip(0, 1), source.truth.clip(0, 1)
    cut = (noisy != source.noisy).any(axis=0)
    if source.is_clean or cut.mean() < 0.003:
        return replace(source, noisy=noisy, truth=truth)
    valid = blurred((noisy != source.noisy).mean(axis=0), 1.5) < 0.8
    valid = valid if source.valid is None else valid & source.valid
    kind = "clipped" if source.kind == "gaussian" and source.white else source.kind
    return replace(source, noisy=noisy, truth=truth, kind=kind, valid=valid if valid.mean() > 0.05 else source.valid)


def levelled(rng: Generator, source: Example) -> Example:
    """Brighter, darker, or with its shadows crushed."""
    black = pick(rng, {0: 1, min(float(np.quantile(source.truth, rng.uniform(0.05, 0.55))), 0.6): 1})
    factor = 1 / (1 - black) if black else pick(rng, {rng.uniform(1.2, 3.2): 2, log_uniform(rng, 0.1, 0.6): 1})
    if black and source.speckled:
        return clipped(_with_curve(source, lambda planes: factor * (planes - black)))
    noisy, truth = (factor * (planes - black) for planes in (source.noisy, source.truth))
    zero = factor * (source.zero - black)
    return clipped(replace(source, noisy=noisy, truth=truth, gain=factor * source.gain, zero=zero))


def toned(rng: Generator, source: Example) -> Example:
    """Through a gamma curve, as when linear light is encoded for a screen."""
    exponent = pick(rng, {rng.uniform(0.4, 0.6): 2, log_uniform(rng, 0.6, 1.8): 1})
    return _with_curve(source, lambda planes: planes.clip(0) ** exponent)


def sharpened(rng: Generator, source: Example) -> Example:
    amount, width = rng.uniform(0.3, 1.8), log_uniform(rng, 0.6, 2)
    return with_filter(source, lambda planes: planes + amount * (planes - blurred(planes, width)))


def straightened(rng: Generator, source: Example) -> Example:
    """Turned by a few degrees, with blank corners."""
    angle, order = rng.uniform(-15, 15), pick(rng, {1: 1, 3: 2})

    def turn(planes: np.ndarray, order: int = order) -> np.ndarray:
        return rotate(planes, angle, (-2, -1), reshape=False, order=order)

    shape = source.noisy.shape[1:]
    valid = None if source.valid is None else turn(source.valid.astype(np.float32), 0) > 0
    corners = 1 - turn(np.ones(shape, np.float32), 0)
    return _with_cover(replace(with_filter(source, turn), valid=valid), corners, float(rng.integers(2)))


def recoloured(rng: Generator, source: Example) -> Example:
    """With stronger or weaker colours, or one channel in a tint such as sepia."""
    if len(source.noisy) == 1 or source.stains:
        return source
    if rng.random() < 0.5:
        factor = pick(rng, {rng.uniform(1.3, 3): 3, rng.uniform(0.2, 0.8): 1})
        made = with_filter(source, lambda planes: factor * planes + (1 - factor) * planes.mean(axis=0))
    else:
        tint, lift = rng.permutation([1, *rng.uniform(0.5, 1, 2)]), rng.uniform(0, 0.06, 3) * (not source.speckled)
        made = with_filter(source, lambda planes: planes[:1] * tint[:, None, None] + lift[:, None, None])
    return replace(made, white=source.white)


def captioned(rng: Generator, source: Example) -> Example:
    shape = source.noisy.shape[1:]
    return _with_cover(source, drawings.lettering(rng, shape)[0] * _part(rng, shape), float(rng.random() < 0.7))


def beside_text(rng: Generator, source: Example) -> Example:
    """As in a screenshot or a figure."""
    shape, (ink, paper) = source.noisy.shape[1:], (rng.uniform(0, 0.2), rng.uniform(0.85, 1))
    ink, paper = (paper, ink) if rng.random() < 0.2 else (ink, paper)
    return _with_cover(source, _part(rng, shape), paper + (ink - paper) * drawings.lettering(rng, shape))


def blown(rng: Generator, source: Example) -> Example:
    """With a white sky, in which compression has left a trace."""
    shape = source.noisy.shape[1:]
    trace = field(rng, shape, log_uniform(rng, 0.7, 5)) > rng.uniform(-0.5, 2)
    return _with_cover(source, _part(rng, shape), 1 - trace * np.float32(1 / 255))


def partly_clean(rng: Generator, source: Example) -> Example:
    """As after retouching, or in a collage."""
    kept = 1 - _part(rng, source.noisy.shape[1:]) * np.float32(pick(rng, {1: 3, rng.uniform(0.6, 1): 1}))
    mixed = replace(source, noisy=source.truth + kept * (source.noisy - source.truth))
    return _with_curve(mixed, lambda planes: planes)


def posterised(rng: Generator, source: Example) -> Example:
    """Stored in few levels, and then spread over all."""
    return source if source.is_clean else replace(source, noisy=rounded(source.noisy, int(log_uniform(rng, 20, 100))))


def compressed(rng: Generator, source: Example) -> Example:
    """A clean picture's JPEG is its own truth, as nobody asks a denoiser to change it."""
    made = clipped(source)
    noisy = jpeg(made.noisy, rng.integers(55, 97), pick(rng, {2: 3, 0: 1}))
    if source.is_clean:
        return replace(made, noisy=noisy, truth=noisy, kind="gaussian")
    before, after = (float(np.var(planes - made.truth)) + 1e-12 for planes in (made.noisy, noisy))
    if after > 1.5 * before or not (made.gain or made.speckled):  # The compression's own error has no such law.
        made = replace(made, kind="gaussian", gain=0.0, speckled=False)
    return replace(made, noisy=noisy, white=False, gain=made.gain * after / before)


# In the order in which they are applied, with the odds of each.
EDITS = {
    partly_clean: 0.8,
    toned: 1.2,
    levelled: 2.5,
    recoloured: 2.5,
    straightened: 0.9,
    sharpened: 1.2,
    blown: 0.5,
    captioned: 0.8,
    beside_text: 0.9,
    posterised: 0.6,
    compressed: 2,
}


def edited(rng: Generator, source: Example, count: int) -> Example:
    chosen = {pick(rng, EDITS) for _ in range(count)}
    for edit in (edit for edit in EDITS if edit in chosen):
        source = edit(rng, source)
    # Photon noise that has been clipped away altogether follows no law.
    return replace(source, kind="gaussian") if source.kind == "poisson" and not source.gain else source
