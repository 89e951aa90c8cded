"""The options that several commands share, each declared once."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from halm_cli.settings import CHOICES, FORMATS, MAX_PIXELS

Command = TypeVar("Command", bound=Callable[..., Any])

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


def default_is(usual: str, with_model: str | None = None) -> str:
    """`with_model` holds under --a or --b."""
    return f" [default: {usual}{f'; {with_model} with --a or --b' if with_model else ''}]"


_DECLARED: dict[str, dict[str, Any]] = {
    "--strength": _number("How strongly to smooth. Try 1.3 for more, or 0.8 for less." + default_is("1")),
    "--grain": _number(
        "Keep this share of the luminance's noise, from 0 to 1, and none of the colour's. Try 0.4 for a photograph "
        "that looks waxy." + default_is("0")
    ),
    "--polish": {
        "is_flag": True,
        "help": "Correct the result with a small neural network. The picture is a little better, and takes longer.",
    },
    "--sigma": _number("The noise's standard deviation, where black is 0 and white is 1." + default_is("measured")),
    "--noise": _choice("noise", "The kind of noise. Photon counts are poisson." + default_is("measured", "gaussian")),
    "--noise-region": {
        "metavar": "X,Y,W,H",
        "callback": _region,
        "help": "Measure the noise in this box, which must show only noise and smooth shading. X and Y count pixels "
        "from the top left.",
    },
    "--noise-from": {
        "type": PATH,
        "help": "Measure the noise in this picture, such as a flat field. A --noise-region then lies in it.",
    },
    "--color": _choice(
        "color",
        "How to treat the channels. separate denoises each alone, as suits stains. joint denoises a photograph's "
        "colours together. independent is separate, with no channel taken for transparency. bayer is for a colour "
        "camera's raw mosaic. spectral denoises any number of related channels together, as in a spectral or lifetime "
        "image." + default_is("recognised", "separate"),
    ),
    "--refine/--no-refine": {
        "default": None,
        "help": "Run the texture pass, which brings fine detail back after smoothing." + default_is("on", "off"),
    },
    "--stack": _choice(
        "stack",
        "planes denoises each plane alone. volume also uses its neighbours along Z. time uses its neighbours in time, "
        "and follows motion." + default_is("planes"),
    ),
    "--spacing": {
        "metavar": "Z,Y,X",
        "callback": _sizes,
        "help": "The size of a voxel, for --stack volume." + default_is("as the file states, or else a cube"),
    },
    "--outliers": _choice(
        "outliers",
        "What to do with hot, dead and salt-and-pepper pixels. auto replaces the clear cases. remove also replaces "
        "doubtful ones, dead lines and, with --stack time, cosmic rays."
        + default_is("auto; keep with --a, --b or --strength 0"),
    ),
    "--stripes": _choice("stripes", "Remove horizontal stripes (rows), vertical ones (columns), both, or waves."),
    "--nodata": _number(
        "Leave pixels of this value as they are, and keep them from their neighbours."
        + default_is("as the file states")
    ),
    "--a": _number(
        "Solve the published model, with this weight on length (total variation). More is smoother."
        + default_is("0.01 if only --b is given")
    ),
    "--b": _number(
        "Solve the published model, with this weight on curvature. More is rounder."
        + default_is("0.005 if only --a is given")
    ),
    "--mask": {"type": PATH, "help": "A picture that is white where pixels are to be filled, and black elsewhere."},
    "--model": _choice(
        "model",
        "The weight at curvature k. elastica is a + b*k^2. trv is sqrt(a + b*k^2), so its a = 0.015 weighs as much as "
        "elastica's 0.12. tac is a + b*|k|, smoothed to a + b*sqrt(k^2 + 0.01)." + default_is("elastica"),
    ),
    "--alpha": _number(
        "The penalty weight. Smoothing reaches about sqrt(alpha) pixels. With neighbouring frames, the automatic "
        "method lowers the default to 1.5." + default_is("4")
    ),
    "--solver": _choice("solver", "The published algorithm, or a faster form of it." + default_is("fast", "paper")),
    "--tau": {
        "metavar": "X|auto",
        "callback": _step,
        "help": "The step size for the normals. With auto, the energy is proved to fall. For the fast solver, it is "
        "the largest step." + default_is("chosen", "0.1 (10 for the fast solver)"),
    },
    "--tol": _number(
        "Stop when the relative change falls below this."
        + default_is("0 (1e-5 for the paper's solver)", "1e-5 (5e-4 for the fast solver)")
    ),
    "--max-iter": _number("Stop after this many iterations." + default_is("chosen", "500"), int),
    "--boundary": _choice(
        "boundary", "With periodic, opposite borders are joined." + default_is("neumann", "periodic")
    ),
    "--backend": _choice("backend", "native is the compiled kernel, and numpy is far slower." + default_is("native")),
    "--threads": _number(
        "The threads for each picture. The result does not depend on it." + default_is("all cores"), int
    ),
    "--data-range": _number(
        "The value that counts as white, such as 4095 for 12-bit data." + default_is("by the file's type")
    ),
    "--channel-axis": _number(
        "The axis that holds the channels, in a .npy input or under --color spectral."
        + default_is("the last, if it is at most 4 long"),
        int,
    ),
    "--max-pixels": _number(
        "Refuse a frame with more pixels than this." + default_is(str(MAX_PIXELS)), int, default=MAX_PIXELS
    ),
    "--format": {
        "type": click.Choice(list(FORMATS)),
        "metavar": "NAME",
        "help": f"The output's format: {', '.join(FORMATS)}." + default_is("by its suffix"),
    },
    "--dtype": {
        "type": click.Choice(DTYPES),
        "metavar": "TYPE",
        "help": f"The output's type: {', '.join(DTYPES)}. The values are rescaled to it." + default_is("the input's"),
    },
    "--keep-values": {"is_flag": True, "help": "Do not rescale the values to --dtype, so that counts stay counts."},
    "--quality": _number("The quality of a JPEG, WebP or AVIF output, from 1 to 100." + default_is("95 for JPEG"), int),
    "--overwrite": {"is_flag": True, "help": "Allow an output to replace its own input."},
    "--json": {"is_flag": True, "help": "Print one JSON object instead of the summary."},
    "--quiet": {"is_flag": True, "help": "Print only errors: no summary, progress, notes or warnings."},
    "--reference": {"type": PATH, "help": "The clean picture. PSNR and SSIM are then reported, before and after."},
    "--log": {"type": PATH, "help": "Write each iteration's energy to this .csv or .json file."},
    "--plot": {
        "type": PATH,
        "help": "Draw the input, the result, what was removed and the convergence to this .png, .pdf or .svg file.",
    },
}

READING = ("--data-range", "--channel-axis", "--max-pixels")
WRITING = ("--format", "--dtype", "--keep-values", "--quality", "--overwrite")
PRINTING = ("--json", "--quiet")
SOLVING = ("--solver", "--tau", "--tol", "--max-iter", "--boundary", "--backend", "--threads")
RECORDING = ("--reference", "--log", "--plot")
DENOISING = tuple(flag for flag in _DECLARED if flag not in RECORDING)

# The headings of --help. A command's options that are under none of them come first.
GROUPS = {
    "The noise": "--sigma --noise --noise-region --noise-from --color --outliers --stripes --nodata --refine",
    "Stacks": "--stack --spacing",
    "The model and its solver": "--model --alpha --solver --tau --tol --max-iter --boundary",
    "Reading": "--data-range --channel-axis --max-pixels",
    "Writing": "--format --dtype --keep-values --quality --overwrite",
    "Reports": "--json --log --plot --summary --reference-dir",
    "Resources": "--threads --jobs --scheduler --backend",
}


def shared(*flags: str, defaults: dict[str, str] | None = None) -> Callable[[Command], Command]:
    """`defaults` replaces the end of some flags' help, and comes from `default_is`."""

    def decorate(command: Command) -> Command:
        for flag in reversed(flags):
            declared = _DECLARED[flag]
            if defaults and flag in defaults:
                declared = declared | {"help": declared["help"].partition(" [default: ")[0] + defaults[flag]}
            command = click.option(flag, **declared)(command)
        return command

    return decorate
