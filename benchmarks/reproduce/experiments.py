"""The paper's studies of HALM's parameters, boundaries and kinds of picture."""

from functools import partial
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from matplotlib.figure import Figure

from halm_cli import denoise

from .. import pictures
from ..common import PAPER_SIGMA, Pair, psnr, real_pairs, seconds, table
from ..gallery import draw_gallery
from ..hwc import hwc
from ..peers import tuned_tv
from .tuning import dgt_image, halm, scored, scores, tune, tune_dgt, tune_halm

HWC_ON_LOGARITHM = "HWC (reconstruction) on the logarithm"


def sweeps(out: Path) -> str:
    clean = pictures.shading(60)
    noisy = pictures.with_gaussian(clean, PAPER_SIGMA)
    a, b, alpha = tune_halm(noisy, clean)
    figure, tables = Figure(figsize=(9, 3.5), layout="constrained"), []
    ladders = {"alpha": (0.1, 0.3, 1, 2, 4, 7, 10), "tau": (0.01, 0.03, 0.1, 0.5, 1, 1.5, 2)}
    for axis, (name, values) in zip(figure.subplots(1, 2), ladders.items(), strict=True):
        results = [denoise(noisy, a=a, b=b, **{"alpha": alpha, name: value}) for value in values]
        quality = [psnr(result.image, clean) for result in results]
        energies = [np.array([record.energy for record in result.history]) for result in results]
        rises = [np.count_nonzero(energy[1:] > 1.00001 * energy[:-1]) for energy in energies]
        axis.semilogx(values, quality, "o-")
        axis.set(xlabel=name, ylabel="PSNR, dB")
        tables.append(table((f"`--{name}`", *map(str, values)), [("PSNR", *quality), ("Rises in energy", *rises)]))
    figure.savefig(out / "sweeps.png")
    return f"Shading 60², about the tuned a = {a:.2g}, b = {b:.2g}, α = {alpha:.2g}.\n\n" + "\n".join(tables)


def boundaries(out: Path, data: Path) -> str:
    clean = pictures.halved(iio.imread(data / "clean/gray/09.png") / 255)
    noisy = pictures.with_gaussian(clean, PAPER_SIGMA)
    settings = tune_halm(noisy, clean)
    rows, images = [], {"noisy": noisy}
    for boundary, paper in (("periodic", "31.76 / 0.8866"), ("neumann", "31.78 / 0.8874")):
        run = partial(halm, noisy, *settings, boundary=boundary, backend="numpy")
        images[boundary] = run()
        rows.append((f"HALM, {boundary}", scored(images[boundary], clean), *seconds(run, rounds=2), paper))
    rows.append(("Tuned TV", scored(tuned_tv(noisy, clean), clean), None, None))
    draw_gallery(out / "boundaries.png", [images], inches=3)
    return table(("Barbara, halved", "PSNR / SSIM", "Seconds in NumPy", "Paper"), rows)


def _lineup(path: Path, title: str, pairs: list[Pair], methods: dict, paper: dict[str, str]) -> str:
    """Mean scores of `methods`, and of the usual company, each a function of the noisy and the clean picture."""
    methods = {"Noisy": lambda noisy, _: noisy} | methods
    methods |= {"Tuned TV": tuned_tv, "halm, no flags": lambda noisy, _: denoise(noisy).image}
    results = [{name: method(*pair) for name, method in methods.items()} for pair in pairs]
    draw_gallery(path, [{"Reference": pair[1]} | row for pair, row in zip(pairs[:2], results, strict=False)], inches=3)
    rows = []
    for name in methods:
        means = np.mean([scores(row[name], clean) for row, (_, clean) in zip(results, pairs, strict=True)], axis=0)
        rows.append((name, "{:.2f} / {:.4f}".format(*means), paper.get(name)))
    return table((title, "PSNR / SSIM", "Paper"), rows)


def _tuned_halm(noisy: np.ndarray, clean: np.ndarray, **options: object) -> np.ndarray:
    return halm(noisy, *tune_halm(noisy, clean, **options), **options)


def _tuned_dgt(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    return dgt_image(noisy, *tune_dgt(noisy, clean))


def _tuned_hwc(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
    """On the logarithm, with the floor and the correction of the mean that `halm` uses for speckle."""
    floor = noisy.max() / 255
    logarithm = np.log(noisy.clip(0) + floor)

    def denoised(logarithm: np.ndarray, *settings: float) -> np.ndarray:
        result = np.exp(hwc(logarithm, *settings)[0]) - floor
        return result * (np.exp(logarithm).mean() - floor) / result.mean()

    return denoised(logarithm, *tune(denoised, logarithm, clean, (0.1, 0.03, 0.3), (10, 10, 10)))


def binary_circle(out: Path) -> str:
    """DGT clips its result to [0, 1], which on a binary picture is worth much, so the others are shown both ways."""
    clean = pictures.circle(100)
    methods = {
        "DGT": _tuned_dgt,
        "HALM": _tuned_halm,
        "HALM, clipped": lambda *pair: _tuned_halm(*pair).clip(0, 1),
        "Tuned TV, clipped": lambda *pair: tuned_tv(*pair).clip(0, 1),
    }
    paper = {"Noisy": "10.07 / 0.0953", "DGT": "25.27 / 0.7358", "HALM": "26.07 / 0.8194"}
    return _lineup(
        out / "circle.png", "Variance 0.1", [(pictures.with_gaussian(clean, 0.1**0.5), clean)], methods, paper
    )


def speckle(out: Path) -> str:
    clean = pictures.layers(300)
    pairs = [(pictures.with_speckle(clean, 0.02**0.5), clean)]
    methods = {"HALM on the logarithm": partial(_tuned_halm, noise="speckle"), HWC_ON_LOGARITHM: _tuned_hwc}
    paper = {"HALM on the logarithm": "27.48", HWC_ON_LOGARITHM: "27.09"}
    return _lineup(out / "speckle.png", "Layers 300², variance 0.02", pairs, methods, paper)


def real_oct(out: Path, data: Path) -> str:
    """These scans are stored after the logarithm already. The crop holds the retina."""
    pairs = [(noisy[:256, 200:712], clean[:256, 200:712]) for noisy, clean in real_pairs(data, "oct")]
    return _lineup(out / "oct.png", "Four B-scans, cropped", pairs, {"HALM": _tuned_halm}, {})
