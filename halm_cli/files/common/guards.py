"""Wrappers for decoders: one-line errors, no warnings or logging, and a prompt answer to Ctrl-C."""

import os
import struct
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from halm_cli.errors import FileError, HalmError

T = TypeVar("T")


def display_name(path: str) -> str:
    """`path` as it can stand in a one-line message."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in path) or '""'


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn whatever a decoder raises into a FileError, and drop its warnings."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except HalmError:
        raise
    except MemoryError as error:
        raise FileError(f"{name} does not fit in memory.") from error
    except (EOFError, struct.error) as error:
        raise FileError(f"{name} is truncated: it ends before its picture does.") from error
    except Exception as error:  # Decoders answer damage, and features that they lack, with any exception.
        cause = display_name(" ".join(str(error).split())[:200].rstrip(".") or type(error).__name__)
        raise FileError(f"{name} cannot be decoded: {cause}.") from error


def silence_log(library: str) -> None:
    """Keep a library's log off stderr, unless the application has set up logging itself."""
    import logging

    logging.getLogger(library).addHandler(logging.NullHandler())


@contextmanager
def silent_stderr() -> Iterator[None]:
    """For a C library that prints its complaints itself."""
    with open(os.devnull, "wb") as nowhere:
        saved = os.dup(2)
        try:
            os.dup2(nowhere.fileno(), 2)
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def interruptible(call: Callable[[], T]) -> T:
    """Run a long library call on another thread, so that this one still answers signals.

    After a signal the call is abandoned, so it must not write to the output file.
    """
    import threading
    from concurrent.futures import Future, wait

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    outcome: Future[T] = Future()
    threading.Thread(target=run, daemon=True).start()
    while not outcome.done():
        wait([outcome], 0.1)
    return outcome.result()
