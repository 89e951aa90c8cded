"""The kernel of a wheel, which Zig built, against the installed one: the CPU time inside each, on one thread."""

import argparse
import importlib.util
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np

from halm_cli import denoise, inpaint
from halm_cli.kernel import kernel

from .common import table

ROUNDS = 5
SAMPLES = Path(__file__).parent.parent / "sample_images"
Functions = dict[str, Callable[..., Any]]


def functions_of(module: object) -> Functions:
    return {name: value for name, value in vars(module).items() if callable(value)}


def kernel_in(wheel: Path) -> Functions:
    with zipfile.ZipFile(wheel) as archive, tempfile.TemporaryDirectory() as folder:
        path = archive.extract("halm_cli/kernel/_native.abi3.so", folder)
        return functions_of(importlib.util.module_from_spec(importlib.util.spec_from_file_location("_native", path)))


def seconds_inside(functions: Functions, work: Callable[..., object]) -> float:
    """Do `work` with those functions in place of the kernel's own."""
    spent = []

    def timed(function: Callable[..., Any], *arguments: object) -> Any:
        began = time.thread_time()
        result = function(*arguments)
        spent.append(time.thread_time() - began)
        return result

    vars(kernel).update({name: partial(timed, function) for name, function in functions.items()})
    work(threads=1)
    return sum(spent)


def workloads() -> dict[str, Callable[..., object]]:
    gray, colour = (iio.imread(SAMPLES / f"{name}_noisy.png") / 255 for name in ("camera", "astronaut"))
    stack = np.stack([gray[k : k + 128, :128] for k in range(12)])
    stack += np.random.default_rng(0).normal(0, 0.1, stack.shape)
    return {
        "automatic, gray": partial(denoise, gray),
        "automatic, colour": partial(denoise, colour),
        "`--polish`": partial(denoise, gray, polish=True),
        "`--solver paper`": partial(denoise, gray, a=0.01, b=0.005, max_iter=100),
        "`--solver fast`": partial(denoise, gray, a=0.01, b=0.005, solver="fast"),
        "`--stack volume`": partial(denoise, stack, stack="volume"),
        "`--stack time`": partial(denoise, stack, stack="time"),
        "inpainting": partial(inpaint, gray, np.indices(gray.shape).sum(axis=0) % 40 < 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel", type=Path, help="the wheel in dist/ for this machine")
    kernels, names = (kernel_in(parser.parse_args().wheel), functions_of(kernel)), kernel.instruction_sets()

    def ratio(work: Callable[..., object], instruction_set: str) -> str:
        for functions in kernels:
            functions["use"](instruction_set)
        zig, installed = np.min([[seconds_inside(each, work) for each in kernels] for _ in range(ROUNDS)], axis=0)
        return f"{zig / installed:.2f}"

    rows = [(label, *(ratio(work, name) for name in names)) for label, work in workloads().items()]
    print("The wheel's time, as a multiple of the installed kernel's:\n")
    print(table(("Work", *names), rows))


if __name__ == "__main__":
    main()
