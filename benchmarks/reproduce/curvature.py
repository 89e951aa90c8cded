"""The paper's open problem: the Gaussian-curvature model, against HALM with total absolute curvature."""

from functools import partial
from pathlib import Path

import numpy as np

from .. import pictures
from ..common import in_parallel, middle, psnr, seconds, table
from ..gallery import draw_gallery
from ..gaussian_curvature import gaussian_curvature
from ..peers import tuned_tv
from .tuning import halm, tune

SIGMAS = 0.03, 0.1  # The second is that of the model's authors.
TAC = partial(halm, model="tac", threads=1)


def _gaussian(noisy: np.ndarray, *settings: float) -> np.ndarray:
    return gaussian_curvature(noisy, *settings)[0]


def _tuned(clean: np.ndarray, sigma: float) -> tuple[list[float], list[float]]:
    """Three settings for each: α, β and τ; and a, b and α."""
    noisy = pictures.with_gaussian(clean, sigma)
    return (
        tune(_gaussian, noisy, clean, (0.2, 5 * sigma, 0.05), (10, 10, 0.2)),
        tune(TAC, noisy, clean, (0.4 * sigma, 0.2 * sigma, 5), (10, 10, 10)),
    )


def against_gaussian_curvature(out: Path) -> str:
    shapes = {
        "ramps 64², all developable": pictures.ramps(64),
        "shading 60², with a cone": pictures.shading(60),
        "layers 64²": pictures.layers(64),
        "ball 64²": pictures.ball(64),
        "star 60²": pictures.star(60),
        "camera 96²": middle(pictures.halved(pictures.photograph("camera")), 96),
        "brick 96²": middle(pictures.photograph("brick"), 96),
    }
    cases = [(name, clean, sigma) for sigma in SIGMAS for name, clean in shapes.items()]
    rows, gallery = [], []
    for (name, clean, sigma), (theirs, ours) in zip(
        cases, in_parallel(_tuned, *list(zip(*cases, strict=True))[1:]), strict=True
    ):
        noisy = pictures.with_gaussian(clean, sigma)
        runs = partial(_gaussian, noisy, *theirs), partial(TAC, noisy, *ours, backend="numpy")
        images = {"Gaussian curvature": runs[0](), "tac": runs[1](), "TV": tuned_tv(noisy, clean)}
        times = "{:.2f} / {:.2f}".format(*seconds(*runs, rounds=1))
        rows.append((name, str(sigma), *(psnr(image, clean) for image in images.values()), times))
        if sigma == SIGMAS[-1]:
            gallery.append({"clean": clean, "noisy": noisy} | images)
    rows.append(("mean", "", *np.mean([row[2:5] for row in rows], axis=0), ""))
    draw_gallery(out / "gaussian_curvature.png", gallery)
    return table(("PSNR", "σ", "Gaussian curvature", "HALM, `tac`", "Tuned TV", "Seconds in NumPy, of the two"), rows)
