"""Random normal planes of mean 0 and deviation 1, and the coordinates of their pixels."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft

from .chance import normal
from .filters import Shape, blurred, standardised

MARGIN = 3  # In widths. Mirrored noise is stronger near the mirror.


def coordinates(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """A column of the rows' numbers, and a row of the columns'."""
    return np.arange(shape[0], dtype=np.float32)[:, None], np.arange(shape[1], dtype=np.float32)[None]


def grain(rng: Generator, shape: tuple[int, ...], width: float | Sequence[float] | np.ndarray) -> np.ndarray:
    """White noise, blurred by a Gaussian. Any axes before the last two are independent."""
    down, across = (MARGIN * np.broadcast_to(width, 2)).astype(int).tolist()
    *others, rows, columns = shape
    planes = blurred(normal(rng, (*others, rows + 2 * down, columns + 2 * across)), width)
    return standardised(planes[..., down : down + rows, across : across + columns])


def field(rng: Generator, shape: Shape, width: float) -> np.ndarray:
    """As `grain`, but quicker where it is wide: a sum of Gaussian bumps on a coarse grid."""
    if width < 3:
        return grain(rng, shape, width)

    def bumps(side: int) -> np.ndarray:
        centres = np.arange(-2 - rng.random(), side / width + 3, dtype=np.float32)
        squares = (np.arange(side, dtype=np.float32)[:, None] / width - centres) ** 2
        return np.exp(-0.5 * np.minimum(squares, 50))  # Smaller numbers are slow to multiply.

    down, across = map(bumps, shape)
    return standardised(down @ normal(rng, (down.shape[1], across.shape[1])) @ across.T)


def frequencies(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Down and across, in cycles a pixel, of a real Fourier transform that is at least this large."""
    rows, columns = (2 * fft.next_fast_len(side // 2 + 1, real=True) for side in shape)
    return fft.fftfreq(rows).astype(np.float32)[:, None], fft.rfftfreq(columns).astype(np.float32)[None]


def with_spectrum(rng: Generator, shape: Shape, amplitude: np.ndarray) -> np.ndarray:
    """`amplitude` is the root of the power at each of `frequencies(shape)`."""
    spectrum = normal(rng, (*amplitude.shape, 2)).view(np.complex64)[..., 0] * amplitude.astype(np.float32, copy=False)
    return standardised(fft.irfft2(spectrum)[: shape[0], : shape[1]])


def fractal(rng: Generator, shape: Shape, exponent: float, stretch: float = 1, largest: float = 300) -> np.ndarray:
    """The amplitude falls as frequency^−exponent, from a wavelength of `largest` on. It has no grain of any one size.

    Its features are `stretch` times longer across than down.
    """
    down, across = frequencies(shape)
    return with_spectrum(rng, shape, (down**2 + largest**-2 + (stretch * across) ** 2) ** (-exponent / 2))
