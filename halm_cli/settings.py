"""The options, their limits and their checks. This module loads no NumPy, so `halm --help` stays quick."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal, TypeVar

from halm_cli.errors import SettingError
from halm_cli.frozen import Frozen
from halm_cli.remarks import Option, Remark, flag

Options = TypeVar("Options")

# Per frame. Five times a 200-megapixel scan; `--max-pixels` raises it.
MAX_PIXELS = 1_000_000_000

# The formats that can be written: `--format` name -> suffixes, the usual one first.
FORMATS: dict[str, tuple[str, ...]] = {
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "webp": (".webp",),
    "bmp": (".bmp",),
    "pnm": (".pnm", ".pbm", ".pgm", ".ppm"),
    "npy": (".npy",),
    "avif": (".avif",),
    "jxl": (".jxl",),
    "jpeg2000": (".jp2", ".j2k", ".j2c", ".jpf", ".jpx", ".jpc"),
    "nifti": (".nii", ".nii.gz"),
    "mrc": (".mrc", ".map", ".mrcs", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz", ".mrcs.gz", ".ccp4.gz"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"),
    "dicom": (".dcm", ".dicom"),
    "zarr": (".zarr",),
    "y4m": (".y4m",),
    "dng": (".dng",),
}
WITH_QUALITY = ("jpeg", "webp", "avif")

# The suffixes that can be read but not written, and their formats.
READ_ONLY_SUFFIXES = {
    ".gif": "gif",
    **dict.fromkeys((".tga", ".qoi", ".pcx", ".sgi"), "simple"),
    **dict.fromkeys((".fits.fz", ".fit.fz", ".fts.fz", ".fz"), "fits"),
    **dict.fromkeys((".heic", ".heif", ".hif"), "heic"),
    ".svs": "tiff",
    ".lsm": "lsm",
    ".czi": "czi",
    ".nd2": "nd2",
    ".lif": "lif",
    **dict.fromkeys((".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".srf", ".raf", ".orf", ".rw2"), "raw"),
    **dict.fromkeys((".rwl", ".pef", ".srw", ".mrw", ".3fr", ".iiq", ".erf", ".mef", ".dcr", ".kdc", ".x3f"), "raw"),
}

CHOICES = {
    "model": ("elastica", "trv", "tac"),
    "solver": ("paper", "fast"),
    "boundary": ("periodic", "neumann"),
    "color": ("separate", "joint", "independent", "bayer", "spectral"),
    "noise": ("gaussian", "speckle", "poisson"),
    "outliers": ("auto", "remove", "keep"),
    "backend": ("numpy", "native"),
    "stripes": ("rows", "columns", "both", "periodic"),
    "stack": ("planes", "volume", "time"),
}

# The solvers square and multiply most numbers in float32, which ends at 3e38.
BOUNDS = {"data_range": (1e-30, 1e30), "max_pixels": (1, math.inf), "grain": (0, 1)}
USUAL_BOUNDS = (1e-12, 1e12)
MOST_SIGMA = 2.0
MOST_ANISOTROPY = 1e4  # Of a voxel.


def as_flags(options: Mapping[str, object]) -> list[str]:
    """The command line that gives these values. None is left out."""
    words = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name if value else f"no_{name}"))
        elif value is not None:
            words += [flag(name), ",".join(map(str, value)) if isinstance(value, tuple) else str(value)]
    return words


def from_options(kind: type[Options], given: Mapping[str, Any]) -> Options:
    """A dataclass, from those of the given values that it has fields for."""
    return kind(**{field.name: given[field.name] for field in fields(kind) if field.name in given})  # type: ignore[arg-type]


def _refusal(name: str, text: str | Remark) -> SettingError:
    return SettingError(Remark("{} {}", Option(name), text))


def _sigma_advice(levels: float) -> str | Remark:
    """For a sigma that was given in gray levels. The file's type is not known yet."""
    full = next((top for top in (255, 4095, 65535) if levels <= top / 2), None)
    if full is None:
        return "Divide it by the value that counts as 1"
    advice = f"For {levels:g} gray levels of {full}, pass {levels / full:.3g}"
    if full == 255:
        return f"{advice}. For as many in a 16-bit file, pass {levels / 65535:.3g}"
    return Remark("{} with {data_range}", advice, data_range=full) if full == 4095 else advice


def check_number(name: str, value: object, *, zero: bool) -> None:
    """Refuse all but None and finite numbers above 0. `zero` admits 0."""
    if value is None:
        return
    wanted = "a finite number, 0 or more" if zero else "a finite number above 0"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _refusal(name, f"must be {wanted}, not {value!r}.")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (number == 0 and not zero):
        raise _refusal(name, f"must be {wanted}, not {number:g}.")
    if name == "sigma" and number > MOST_SIGMA:
        raise _refusal(
            name, Remark("is on the 0 to 1 scale, and {:g} is too large. {}.", number, _sigma_advice(number))
        )
    least, most = BOUNDS.get(name, USUAL_BOUNDS)
    if not (0 if zero else least) <= number <= most:
        limit = f"at most {most:g}" if number > most else f"at least {least:g}"
        raise _refusal(name, f"must be {limit}, not {number:g}.")


def _checked_spacing(spacing: object) -> tuple[float, ...]:
    sizes = list(spacing) if isinstance(spacing, Iterable) and not isinstance(spacing, str) else []
    if len(sizes) != 3 or None in sizes:
        raise _refusal("spacing", f"must be three numbers, a voxel's size along Z, Y and X, not {spacing!r}.")
    for size in sizes:
        check_number("spacing", size, zero=False)
    if max(sizes) >= MOST_ANISOTROPY * min(sizes):
        raise _refusal("spacing", f"has sizes {max(sizes) / min(sizes):.3g} times apart. Give all three in one unit.")
    return tuple(map(float, sizes))


def _checked_region(region: object) -> tuple[int, ...]:
    parts = list(region) if isinstance(region, Iterable) and not isinstance(region, str) else []
    whole = all(isinstance(part, numbers.Real) and not isinstance(part, bool) and part % 1 == 0 for part in parts)
    if len(parts) != 4 or not whole:
        raise _refusal("noise_region", f"must be four whole numbers: X, Y, width and height. It is {region!r}.")
    x, y, width, height = map(int, parts)
    if min(x, y) < 0:
        raise _refusal("noise_region", "starts outside the picture. X and Y count from 0, at the top left.")
    if min(width, height) < 1:
        raise _refusal("noise_region", "needs a width and a height above 0.")
    return x, y, width, height


class Settings(Frozen):
    """The options of `denoise`. None leaves the choice to the method, which also checks that they go together."""

    a: float | None = None
    b: float | None = None
    model: str | None = None
    alpha: float | None = None
    solver: str | None = None
    tau: float | Literal["auto"] | None = None
    tol: float | None = None
    max_iter: int | None = None
    boundary: str | None = None
    color: str | None = None
    noise: str | None = None
    sigma: float | None = None
    strength: float | None = None
    refine: bool | None = None
    backend: str | None = None
    threads: int | None = None
    data_range: float | None = None
    outliers: str | None = None
    nodata: float | None = None
    stack: str | None = None
    spacing: Sequence[float] | None = None
    stripes: str | None = None
    noise_region: Sequence[int] | None = None
    polish: bool | None = None
    grain: float | None = None

    @property
    def has_corner(self) -> bool:
        """Whether the model's φ has a corner at κ = 0, so that no step is safe."""
        return self.model == "trv" and self.a == 0 and self.b != 0

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise _refusal(name, f"must be one of {', '.join(choices)}, not {value!r}.")
        for name in ("a", "b", "alpha", "tau", "tol", "sigma", "strength", "data_range", "grain"):
            if (value := getattr(self, name)) is not None and (name, value) != ("tau", "auto"):
                positive = name in ("alpha", "tau", "data_range")
                check_number(name, value, zero=not positive)
                object.__setattr__(self, name, float(value))
        for name in ("max_iter", "threads"):
            if (value := getattr(self, name)) is not None:
                if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
                    raise _refusal(name, f"must be a whole number, 1 or more, not {value!r}.")
                object.__setattr__(self, name, int(value))
        if self.nodata is not None:
            if isinstance(self.nodata, bool) or not isinstance(self.nodata, numbers.Real):
                raise _refusal("nodata", f"must be a number, not {self.nodata!r}.")
            object.__setattr__(self, "nodata", float(self.nodata))
        if self.spacing is not None:
            object.__setattr__(self, "spacing", _checked_spacing(self.spacing))
        if self.noise_region is not None:
            object.__setattr__(self, "noise_region", _checked_region(self.noise_region))
        for name in ("refine", "polish"):
            if (value := getattr(self, name)) not in (None, True, False):
                raise _refusal(name, f"must be True, False or None, not {value!r}.")
            object.__setattr__(self, name, None if value is None else bool(value))
        object.__setattr__(self, "polish", self.polish or None)  # There is no flag that turns it off.


class FileOptions(Frozen):
    """How files are read and written."""

    channel_axis: int | None = None
    max_pixels: int = MAX_PIXELS
    format: str | None = None
    dtype: str | None = None
    quality: int | None = None
    overwrite: bool = False
    keep_values: bool = False

    def __post_init__(self) -> None:
        check_number("max_pixels", self.max_pixels, zero=False)
        if self.keep_values and self.dtype is None:
            raise SettingError("--keep-values has no effect without --dtype. Add that, such as --dtype float32.")
        if self.quality is not None and not 1 <= self.quality <= 100:
            raise SettingError(f"--quality must be from 1 to 100, not {self.quality}.")
