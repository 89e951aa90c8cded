"""Results that use every routine of the kernel: write them on one machine, and compare them on another."""

import platform
import sys
from pathlib import Path

import numpy as np

from halm_cli import denoise, inpaint
from halm_cli.files import open_picture

LEAST_AGREEMENT = 60  # In dB, as between the kernel and NumPy. A near tie may put a block into another group.


def results(samples: Path) -> dict[str, np.ndarray]:
    with open_picture(str(samples / "astronaut_noisy.png")) as picture:
        stored = picture.read(0)
    colour = stored[:130, :150] / 255
    gray, large = colour[..., 1], stored[..., 1] / 255
    series = np.stack([stored[k : k + 40, 2 * k : 2 * k + 44, k % 3] for k in range(9)]) / 255
    series += np.random.default_rng(0).normal(0, 0.1, series.shape)
    runs = {
        "automatic, gray": denoise(gray),
        "automatic, colour": denoise(colour),
        "polished, gray": denoise(gray, polish=True),
        "polished, colour": denoise(colour, polish=True),
        "paper, on two threads": denoise(large, a=0.03, max_iter=30, threads=2),
        "fast, trv": denoise(gray, a=0.003, model="trv", solver="fast", boundary="neumann"),
        "paper, tac, volume": denoise(series, a=0.03, model="tac", stack="volume", max_iter=30),
        "automatic, time": denoise(series, stack="time"),
        "automatic, volume": denoise(
            series[:1] + np.random.default_rng(1).normal(0, 0.2, series.shape), stack="volume"
        ),
        "inpainting": inpaint(gray, np.indices(gray.shape).sum(axis=0) % 40 < 3),
    }
    assert {run.backend for run in runs.values()} == {"native"}
    return {"PNG": stored / 255} | {name: run.image for name, run in runs.items()}


def main() -> None:
    action, samples, path = sys.argv[1:]
    ours = results(Path(samples))
    if action == "write":
        np.savez(path, machine=platform.machine(), **ours)
        return
    theirs = np.load(path)
    agreement = {name: -10 * np.log10(np.mean((image - theirs[name]) ** 2) + 1e-30) for name, image in ours.items()}
    print(f"{theirs['machine']} against {platform.machine()}, in dB")
    for name, decibels in agreement.items():
        print(f"  {name}: {decibels:.0f}")
    sys.exit(not all(decibels >= LEAST_AGREEMENT for decibels in agreement.values()))


if __name__ == "__main__":
    main()
