"""The command line: parse, call, print. NumPy loads only once a command has work to do."""

import gc
import os
import sys
from contextlib import suppress
from typing import NoReturn

import click

from halm_cli import __version__
from halm_cli.cli.batch import batch
from halm_cli.cli.console import set_up_streams
from halm_cli.cli.denoise import denoise
from halm_cli.cli.inpaint import inpaint
from halm_cli.cli.shell import expanded
from halm_cli.cli.tools import compare, noise, tune
from halm_cli.cli.usage import with_usage
from halm_cli.errors import HalmError, SettingError
from halm_cli.system.signals import Interrupted, die_by, raise_on_signals


@click.group(
    commands=[denoise, batch, inpaint, compare, noise, tune],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="halm")
def halm() -> None:
    """Denoise images with Euler's elastica model.

    \b
      halm denoise in.png out.png                      measure the noise and choose
      halm denoise in.png out.png --a 0.01 --b 0.005   solve that model as published
      halm inpaint in.png out.png --mask mask.png      fill scratches and holes

    Exit codes: 0 done, 1 a file failed, 2 wrong usage.
    """


def main() -> NoReturn:
    # halm has its own threads. OpenBLAS's would only slow the start and spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    set_up_streams()
    raise_on_signals()
    try:
        code = _run()
        gc.freeze()  # Or Python searches every module for cycles on its way out.
        sys.exit(code)
    except Interrupted as interruption:
        number = interruption.signal
    # A signal just as a `with` begins or ends skips its clean-up. That runs once the traceback has been let go.
    gc.collect()
    die_by(number)


def _run() -> int:
    try:
        return halm.main(expanded(sys.argv[1:]), prog_name="halm", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        return _fail(with_usage(error, sys.argv[1:]), error.exit_code)
    except HalmError as error:
        return _fail(str(error), 2 if isinstance(error, SettingError) else 1)
    except MemoryError:
        return _fail("There is not enough memory. --solver fast and fewer --threads need less.", 1)
    except OSError as error:
        from halm_cli.files.common.win32 import is_closed_pipe

        _discard(1)
        if is_closed_pipe(error):  # Elsewhere Click ends in the same way.
            _discard(2)
            return 1
        return _fail(f"{error.filename or 'standard output'}: {error.strerror or error}.", 1)


def _discard(descriptor: int) -> None:
    """Drop what a stream still holds, or Python fails again as it flushes on exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def _fail(message: str, code: int) -> int:
    with suppress(OSError):
        click.echo(f"Error: {message}", err=True)
    return code
