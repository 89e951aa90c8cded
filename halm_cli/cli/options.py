"""The options that several commands share, each declared once."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import click

from halm_cli.settings import CHOICES, FORMATS, MAX_PIXELS

Command = TypeVar("Command", bound=Callable[..., Any])
Options = TypeVar("Options")

DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "float16", "float32", "float64")
PATH = click.Path(readable=False)  # For shell completion. The file layer makes the checks, in its own words.


def _step(context: click.Context, parameter: click.Parameter, text: str | None) -> float | str | None:
    try:
        return text if text in (None, "auto") else float(str(text))
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither a number nor 'auto'.") from None


def _sizes(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[float, ...] | None:
    try:
        return None if text is None else tuple(map(float, text.split(",")))
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is not three numbers with commas between them, such as 2,0.5,0.5."
        ) from None


def _region(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    try:
        return None if text is None else tuple(map(int, text.split(",")))
    except ValueError:
        raise click.BadParameter(f"{text!r} is not four whole numbers with commas, such as 40,10,64,64.") from None


def _number(help: str, kind: type = float, **more: Any) -> dict[str, Any]:
    return {"type": kind, "metavar": "X" if kind is float else "N", "help": help, **more}


def _choice(name: str, help: str) -> dict[str, Any]:
    return {"type": click.Choice(CHOICES[name]), "help": help}


_DECLARED: dict[str, dict[str, Any]] = {
    "--strength": _number("Multiplies the noise's deviation; more is smoother. [1]"),
    "--polish": {
        "is_flag": True,
        "help": "Correct the result with a fitted network: a slightly better picture in about twice the time. "
        "Not with --a or --b.",
    },
    "--sigma": _number("The noise's standard deviation on the 0 to 1 scale, if known. [measured]"),
    "--noise": _choice("noise", "The kind of noise. [gaussian; chosen]"),
    "--noise-region": {
        "metavar": "X,Y,W,H",
        "callback": _region,
        "help": "Measure the noise in this box, which shows only noise and smooth shading. X and Y count pixels from "
        "the top left.",
    },
    "--noise-from": {
        "type": PATH,
        "help": "Measure the noise in this picture, such as a flat field, or in its --noise-region.",
    },
    "--color": _choice(
        "color",
        "Channel by channel; luminance and chrominance; channel by channel with none taken for alpha; or one "
        "channel that is a 2x2 colour mosaic. [separate; joint for an RGB photograph, bayer for a mosaic]",
    ),
    "--refine/--no-refine": {
        "default": None,
        "help": "Run the texture pass, which restores fine detail after the solve. [off; on]",
    },
    "--stack": _choice(
        "stack",
        "Denoise each plane alone; or with its neighbours along Z, as a volume; or with its neighbours in time, "
        "following motion. [planes]",
    ),
    "--spacing": {
        "metavar": "Z,Y,X",
        "callback": _sizes,
        "help": "A voxel's size, for --stack volume. [the file's, or else equal]",
    },
    "--outliers": _choice(
        "outliers",
        "Hot, dead and salt-and-pepper pixels: auto fills clear cases, remove also dense ones, dead lines and, "
        "with --stack time, cosmic rays. [keep; auto]",
    ),
    "--stripes": _choice("stripes", "Remove an offset of each row or column, as displayed. [none]"),
    "--nodata": _number("Pixels of this value stay as they are, and reach no neighbour. [the file's, if any]"),
    "--a": _number("Weight of the length (total variation) term; more is smoother. [0.01; chosen]"),
    "--b": _number("Weight of the curvature term; more is rounder. [0.005; chosen]"),
    "--mask": {"type": PATH, "help": "A picture that is not black where pixels are unknown, and are to be filled."},
    "--model": _choice(
        "model",
        "The weight at curvature k: elastica is a + b*k^2; trv is sqrt(a + b*k^2), so with a and b under the "
        "root, a = 0.015 weighs like 0.12 in elastica; tac is a + b*|k|, smoothed to a + b*sqrt(k^2 + 0.01). "
        "[elastica]",
    ),
    "--alpha": _number("The penalty weight. Smoothing reaches about sqrt(alpha) pixels. [4]"),
    "--solver": _choice("solver", "The published algorithm, or its local and faster form. [paper; fast]"),
    "--tau": {
        "metavar": "X|auto",
        "callback": _step,
        "help": "Step size for the normals; with auto the energy provably decreases. For the fast solver, the "
        "largest step. [0.1, or 10 if fast; chosen]",
    },
    "--tol": _number("Stop when the relative change falls below this. [1e-5, or 5e-4 if fast; 0]"),
    "--max-iter": _number("Stop after this many iterations. [500; chosen]", int),
    "--boundary": _choice("boundary", "The boundary condition. [periodic; neumann]"),
    "--backend": _choice("backend", "The compiled kernel, or plain NumPy. [native]"),
    "--threads": _number(
        "Threads to denoise and compress each picture; the result does not depend on it. [all cores]", int
    ),
    "--data-range": _number("The value that counts as 1, such as 4095 for 12-bit data. [by type]"),
    "--channel-axis": _number("The axis of a .npy input that holds the channels. [the last, if at most 4 long]", int),
    "--max-pixels": _number(f"Refuse a frame with more pixels than this. [{MAX_PIXELS}]", int, default=MAX_PIXELS),
    "--format": {
        "type": click.Choice(list(FORMATS)),
        "metavar": "NAME",
        "help": f"The output's format: {', '.join(FORMATS)}. [by its name]",
    },
    "--dtype": {
        "type": click.Choice(DTYPES),
        "metavar": "TYPE",
        "help": f"The output's type: {', '.join(DTYPES)}. [the input's]",
    },
    "--keep-values": {"is_flag": True, "help": "With --dtype: keep the numbers, so that counts stay counts."},
    "--quality": _number("Quality of JPEG, WebP or AVIF, 1 to 100. [95 for JPEG]", int),
    "--overwrite": {"is_flag": True, "help": "Allow an output to replace its own input."},
    "--json": {"is_flag": True, "help": "Print one JSON object instead of the summary."},
    "--quiet": {"is_flag": True, "help": "Print no summary, progress, notes or warnings; errors only."},
    "--reference": {"type": PATH, "help": "The clean picture; adds PSNR and SSIM, before and after."},
    "--log": {"type": PATH, "help": "Write each iteration's energy to this .csv or .json file."},
    "--plot": {"type": PATH, "help": "Draw the run to this .png, .pdf or .svg file."},
}

READING = ("--data-range", "--channel-axis", "--max-pixels")
WRITING = ("--format", "--dtype", "--keep-values", "--quality", "--overwrite")
PRINTING = ("--json", "--quiet")
SOLVING = ("--solver", "--tau", "--tol", "--max-iter", "--boundary", "--backend", "--threads")
RECORDING = ("--reference", "--log", "--plot")
DENOISING = tuple(flag for flag in _DECLARED if flag not in RECORDING)

DEFAULTS_EXPLAINED = "Defaults stand in brackets. Of two, the first holds with --a or --b, the second without."


def shared(*flags: str, defaults: dict[str, str] | None = None) -> Callable[[Command], Command]:
    """`defaults` replaces what the help of some flags says in brackets."""

    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            declared = _DECLARED[flag]
            if defaults and flag in defaults:
                declared = declared | {"help": f"{declared['help'].rpartition(' [')[0]} [{defaults[flag]}]"}
            command = click.option(flag, **declared)(command)
        return command

    return decorate


def from_options(kind: type[Options], given: dict[str, Any]) -> Options:
    """A dataclass, from those of a command's options that it has fields for."""
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})  # type: ignore[arg-type]
