"""--color spectral against plane by plane, principal components by hand, and DIPY's MP-PCA. It needs no data."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

from halm_cli import denoise

from .common import psnr, seconds, table
from .pictures import dyed_cube

BANDS = np.exp(-np.square((np.arange(32) - np.array([[5], [12], [18], [25]])) / 5.5))
DECAYS = np.exp(-np.arange(64) / np.array([[4], [13], [36]]))
CUBES = {
    "32 bands, 4 dyes": (BANDS, 15),
    "64 bins, 3 lifetimes": (DECAYS, 10),
    "the same with 30 times less light": (DECAYS, 1 / 3),
}


def together(counts: np.ndarray) -> np.ndarray:
    return denoise(counts, color="spectral", channel_axis=0).image


def plane_by_plane(counts: np.ndarray) -> np.ndarray:
    return denoise(counts, stack_axes="C").image


def _stabilised(method: Callable[[np.ndarray], np.ndarray], counts: np.ndarray) -> np.ndarray:
    """Between Anscombe's transform and its unbiased inverse."""
    from halm_cli.image.stabilise import Poisson

    law = Poisson(gain=1, zero=0, level=1)
    return law.inverse(method(law.forward(counts)))


def _on_components(stable: np.ndarray) -> np.ndarray:
    mean = stable.mean(axis=(1, 2), keepdims=True)
    powers, axes = np.linalg.eigh(np.cov(stable.reshape(len(stable), -1)))
    axes = axes[:, powers >= min(powers[-1], 1.03 * (1 + (len(stable) / stable[0].size) ** 0.5) ** 2)]
    planes = np.tensordot(axes.T, stable - mean, 1)
    return mean + np.tensordot(
        axes, [denoise(x, sigma=0.01, data_range=100, noise="gaussian").image for x in planes], 1
    )


def _mp_pca(radius: int, stable: np.ndarray) -> np.ndarray:
    from dipy.denoise.localpca import mppca

    return mppca(stable.T[:, :, None], patch_radius=np.array([radius, radius, 0]), suppress_warning=True)[:, :, 0].T


principal_components = partial(_stabilised, _on_components)


def leak(result: np.ndarray, clean: np.ndarray) -> float:
    """The largest share of one plane that shows in the error of another, by regression on all the clean planes."""
    planes, errors = (x.reshape(len(x), -1).T for x in (clean, result - clean))
    shares = np.linalg.lstsq(planes - planes.mean(axis=0), errors, rcond=None)[0]
    return float(np.abs(shares - np.diag(np.diag(shares))).max())


def _compared(name: str, spectra: np.ndarray, photons: float) -> list[object]:
    """MP-PCA gets the patch size that is best on a corner of the cube."""
    clean, corner = dyed_cube(spectra, photons)[0], np.s_[:, :64, :64]
    counts, cells = np.random.default_rng(0).poisson(clean).astype(np.float32), []
    peers = [partial(_stabilised, partial(_mp_pca, radius)) for radius in (4, 7)]
    peer = max(peers, key=lambda own: psnr(own(counts[corner]), clean[corner]))
    for method, rounds in ((plane_by_plane, 2), (principal_components, 2), (peer, 1), (together, 3)):
        results: list[np.ndarray] = []
        (time,) = seconds(lambda method=method, results=results: results.append(method(counts)), rounds=rounds)
        cells.append(f"{psnr(results[0], clean) - psnr(counts, clean):.1f} dB, {time:.2f} s")
    return [name, *cells]


def _leaks(name: str, spectra: np.ndarray) -> list[object]:
    """Among the dyes' amounts, as they are unmixed with the true spectra."""
    clean, amounts = dyed_cube(spectra, 30)
    counts, unmixing = np.random.default_rng(0).poisson(clean).astype(np.float32), np.linalg.pinv(spectra.T)
    results = counts, plane_by_plane(counts), together(counts)
    return [name, *(f"{leak(np.tensordot(unmixing, own, 1), amounts):.2%}" for own in results)]


def _memory() -> str:
    spectra, rng = np.exp(-np.arange(256) / np.array([[16], [50], [140]])), np.random.default_rng(0)
    counts = np.array([rng.poisson(np.tile(plane, (4, 4))).astype(np.uint16) for plane in dyed_cube(spectra, 5)[0]])
    tracemalloc.start()
    together(counts)
    return f"256 channels of 1024², 16-bit: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB, with the result"


def main() -> None:
    header = "Cube of 256²", "Plane by plane", "Components by hand", "MP-PCA", "`--color spectral`"
    print(table(header, [_compared(name, *own) for name, own in CUBES.items()]), flush=True)
    rows = _leaks("4 unrelated stains", np.eye(4)), _leaks("32 bands, 4 dyes", BANDS)
    print(table(("Leak", "Input", "Plane by plane", "`--color spectral`"), rows), _memory())


if __name__ == "__main__":
    main()
