"""Notes, warnings and errors that name options. Each front end spells the options in its own way.

The command line writes `--max-iter 50`, Python writes `max_iter=50`, and napari writes a control's label.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from string import Formatter
from typing import NamedTuple

from halm_cli.errors import HalmError


class Option(NamedTuple):
    name: str  # The keyword in Python.
    value: object = None  # None if the remark only names the option.


# Stands for the way to get a result of floats, which is no single option.
FLOAT_OUTPUT = Option("float_output")


@dataclass(init=False, repr=False, unsafe_hash=True)
class Remark:
    """A text with options in it, from a template as `str.format` takes it.

    A field with a name is an option, whose value may be given as a keyword. A field without one takes the next of
    the `values`, which may be an `Option` or a `Remark` too:

        Remark("Stopped after {} iterations. Raise {max_iter}, or pass {solver}.", 500, solver="fast")
    """

    parts: tuple[str | Option, ...]

    def __init__(self, template: str, *values: object, **options: object) -> None:
        parts, waiting = list[str | Option](), iter(values)
        for text, name, style, _ in Formatter().parse(template):
            parts.append(text)
            if name:
                parts.append(Option(name, float(format(options[name], style)) if style else options.get(name)))
            elif name is not None and isinstance(value := next(waiting), Remark):
                parts += value.parts
            elif name is not None:
                parts.append(value if isinstance(value, Option) else format(value, style or ""))
        self.parts = tuple(filter(None, parts))

    def spelled(self, spell: Callable[[Option], str]) -> str:
        return "".join(part if isinstance(part, str) else spell(part) for part in self.parts)

    def __str__(self) -> str:
        """As the command line says it."""
        return self.spelled(as_flag)


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_flag(option: Option) -> str:
    name, value = option
    if option == FLOAT_OUTPUT:
        return "pass --dtype float32 --keep-values, and write a format that holds floats, such as .tif"
    if value is None or isinstance(value, bool):
        return flag(f"no_{name}" if value is False else name)
    if isinstance(value, tuple):
        return f"{flag(name)} {','.join(map(str, value))}"
    return f"{flag(name)} {value:g}" if isinstance(value, float) else f"{flag(name)} {value}"


def as_keyword(option: Option) -> str:
    name, value = option
    if option == FLOAT_OUTPUT:
        return "pass the image as floats"
    if isinstance(value, float):
        return f"{name}={value:g}"
    return name if value is None else f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"


Wording = Callable[[Remark], str]
_wording: ContextVar[Wording] = ContextVar("wording", default=lambda remark: remark.spelled(as_keyword))


def for_caller(remark: Remark) -> str:
    """As the Python functions say it: with keywords, unless their caller has chosen another wording."""
    return _wording.get()(remark)


@contextmanager
def using_wording(wording: Wording) -> Iterator[None]:
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)


@contextmanager
def errors_for_caller() -> Iterator[None]:
    """An error that leaves this context holds a plain text."""
    try:
        yield
    except HalmError as error:
        error.args = tuple(for_caller(part) if isinstance(part, Remark) else part for part in error.args)
        raise
