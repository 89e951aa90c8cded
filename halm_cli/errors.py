"""The errors that a user can cause. Each message is one line that names the cause and, if any, the remedy."""

NO_KERNEL = (
    "halm runs on NumPy, many times slower, as its kernel is not compiled. "
    "Install it again from a wheel, or with pip install -v to see why."
)


class HalmError(Exception):
    """Work that could not be done. The command line exits with 1."""


class FileError(HalmError):
    """A file that cannot be read or written."""


class SettingError(HalmError, ValueError):
    """A setting that is out of range or has no effect. The command line exits with 2."""


class ImageError(HalmError, ValueError):
    """An array that cannot be denoised or compared."""


def missing_extra(feature: str, library: str, extra: str) -> HalmError:
    return HalmError(
        f"{feature} needs {library}, which is not installed. In halm's source folder, run: "
        f'pip install ".[{extra}]" (with a wheel, put its file name in place of the dot).'
    )
