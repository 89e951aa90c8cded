"""The paper's comparisons with other algorithms. NumPy is timed against NumPy, and the kernel apart."""

from functools import partial
from itertools import zip_longest
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from halm_cli import denoise

from .. import pictures, plain
from ..common import PAPER_SIGMA, psnr, seconds, table
from ..dgt import dgt
from ..dtc import dtc
from ..gallery import draw_gallery
from ..hwc import hwc
from ..peers import tuned_tv
from .tuning import halm, scored, tune, tune_dgt, tune_halm, tune_hwc

# The paper's tables 1 and 2, for its pictures 1 to 8: PSNR / SSIM of DGT, HWC and HALM, then the iterations and
# seconds of DGT and HALM.
PAPER = (
    ("30.86 / 0.9303", "33.04 / 0.9348", "32.93 / 0.9317", 171, 119, 0.4686, 0.2099),
    ("33.06 / 0.9511", "35.13 / 0.9587", "34.63 / 0.9664", 262, 152, 0.6378, 0.2656),
    ("34.88 / 0.9518", "36.33 / 0.9582", "37.33 / 0.9629", 319, 220, 1.8379, 0.5803),
    ("31.54 / 0.8565", "32.38 / 0.8613", "34.48 / 0.8795", 447, 168, 2.5982, 0.4346),
    ("35.57 / 0.9703", "38.08 / 0.9695", "38.09 / 0.9697", 287, 133, 2.3686, 0.4714),
    ("33.16 / 0.9071", None, "33.10 / 0.9048", 357, 184, 8.9341, 2.6032),
    ("31.04 / 0.8509", None, "31.31 / 0.8690", 256, 125, 38.7484, 8.4747),
    ("32.47 / 0.9158", None, "32.39 / 0.9019", 384, 238, 12.1821, 3.7672),
)
# HWC's iterations and seconds. On the other three pictures the paper stopped it after 1000 seconds.
PAPER_HWC = (132, 68.3448), (113, 59.8544), (108, 213.2229), (112, 211.2046), (90, 386.0862)
HWC = "HWC (reconstruction)"


def stand_ins() -> dict[str, np.ndarray]:
    """Of the paper's sizes and kinds: five smooth synthetic pictures, and three photographs."""
    return {
        "shading 60²": pictures.shading(60),
        "star 60²": pictures.star(60),
        "ball 100²": pictures.ball(100),
        "layers 100²": pictures.layers(100),
        "ramps 128²": pictures.ramps(128),
        "camera 256²": pictures.halved(pictures.photograph("camera")),
        "astronaut 512²": pictures.photograph("astronaut", gray=True),
        "cat 216×332": pictures.photograph("chelsea", gray=True)[40:256, 60:392],
    }


def against_dgt(out: Path) -> str:
    quality, costs, gallery = [], [], []
    curves = Figure(figsize=(13, 6), layout="constrained")
    for (name, clean), paper, axis in zip(stand_ins().items(), PAPER, curves.subplots(2, 4).flat, strict=True):
        noisy = pictures.with_gaussian(clean, PAPER_SIGMA)
        settings = tune_halm(noisy, clean)
        runs = partial(dgt, noisy, *tune_dgt(noisy, clean)), partial(plain.halm, noisy, *settings)
        (theirs, their_changes), (ours, our_changes) = (run() for run in runs)
        tv = tuned_tv(noisy, clean)
        quality.append(
            (name, *(scored(image, clean) for image in (theirs, ours, tv, denoise(noisy).image)), paper[0], paper[2])
        )
        times = seconds(*runs, partial(halm, noisy, *settings), rounds=3 if clean.size < 2e4 else 1)
        costs.append((name, len(their_changes), len(our_changes), *times, *paper[3:]))
        axis.semilogy(range(1, len(their_changes) + 1), their_changes, label="DGT")
        axis.semilogy(range(2, len(our_changes) + 1), our_changes[1:], label="HALM")
        axis.set(title=name, xlabel="iteration", ylabel="relative error")
        axis.legend()
        if clean.shape[0] == clean.shape[1]:
            gallery.append({name: clean, "noisy": noisy, "DGT": theirs, "HALM": ours, "TV": tv})
    curves.savefig(out / "relative_error.png")
    draw_gallery(out / "against_dgt.png", gallery)

    costs.append(("mean", *np.mean([row[1:] for row in costs], axis=0)))
    cost_rows = [
        (name, f"{i:.0f} / {j:.0f}", f"{k:.0f} / {m:.0f}", f"{t:.2f} / {u:.2f}", u / t, w / v, f"{kernel:.3f}")
        for name, i, j, t, u, kernel, k, m, v, w in costs
    ]
    quality_header = (
        "PSNR / SSIM",
        "DGT",
        "HALM",
        "Tuned TV",
        "halm, no flags",
        "Paper: DGT",
        "Paper: HALM",
    )
    cost_header = (
        "DGT / HALM",
        "Iterations",
        "Paper's",
        "Seconds in NumPy",
        "HALM's share",
        "Paper's",
        "HALM's kernel, s",
    )
    return table(quality_header, quality) + "\n" + table(cost_header, cost_rows)


def against_hwc(out: Path) -> str:
    rows, gallery = [], []
    curves = Figure(figsize=(13, 6), layout="constrained")
    for (name, clean), paper, cost, axis in zip_longest(
        stand_ins().items(), PAPER, PAPER_HWC, curves.subplots(2, 4).flat
    ):
        noisy = pictures.with_gaussian(clean, PAPER_SIGMA)
        runs = partial(hwc, noisy, *tune_hwc(noisy, clean)), partial(plain.halm, noisy, *tune_halm(noisy, clean))
        (theirs, their_changes), (ours, our_changes) = (run() for run in runs)
        their_time, our_time = seconds(*runs, rounds=3 if clean.size < 2e4 else 1)
        papers = (paper[1], cost[0], f"{cost[1] / paper[6]:.0f}") if cost else (None,) * 3
        found = scored(theirs, clean), scored(ours, clean), len(their_changes), f"{their_time / our_time:.1f}"
        rows.append((name, *found, *papers))
        axis.semilogy(range(1, len(their_changes) + 1), their_changes, label=HWC)
        axis.semilogy(range(2, len(our_changes) + 1), our_changes[1:], label="HALM")
        axis.set(title=name, xlabel="iteration", ylabel="relative error")
        axis.legend()
        if clean.shape[0] == clean.shape[1]:
            gallery.append({name: clean, "noisy": noisy, HWC: theirs, "HALM": ours})
    curves.savefig(out / "relative_error_hwc.png")
    draw_gallery(out / "against_hwc.png", gallery)
    own = HWC, "HALM", "Its iterations", "Its time over HALM's"
    return table(("PSNR / SSIM", *own, "Paper: HWC", "Paper: iterations", "Paper: time over HALM's"), rows)


def against_dtc(out: Path) -> str:
    clean = pictures.shading(60)
    noisy = pictures.with_gaussian(clean, PAPER_SIGMA)
    trv = partial(halm, model="trv", tau=0.5)
    trv_settings = tune(trv, noisy, clean, (5e-4, 5e-4, 4), (1, 1, 10))
    methods = {
        "DTC, its authors' settings": (partial(dtc, noisy), "32.08 / 0.9356"),
        "HALM-TRV, the paper's settings": (partial(trv, noisy, 0.015, 0.005, 4, backend="numpy"), "33.67 / 0.9410"),
        "DTC, tuned": (partial(dtc, noisy, *tune(dtc, noisy, clean, (0.3, 1, 5), (100, 1e3, 1e3))), None),
        "HALM-TRV, tuned": (partial(trv, noisy, *trv_settings, backend="numpy"), None),
    }
    images = {name: run() for name, (run, _) in methods.items()} | {"Tuned TV": tuned_tv(noisy, clean)}
    rows = [
        (name, scored(images[name], clean), *seconds(run, rounds=3), paper) for name, (run, paper) in methods.items()
    ]
    rows.append(("Tuned TV", scored(images["Tuned TV"], clean), None, None))
    draw_gallery(out / "against_dtc.png", [{f"noisy, {psnr(noisy, clean):.2f} dB": noisy} | images], inches=2.5)
    return table(("Shading 60²", "PSNR / SSIM", "Seconds in NumPy", "Paper"), rows)
