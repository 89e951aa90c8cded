"""The order of a folder's files, and what breaks it: several series, or gaps."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, pairwise
from statistics import multimode

from halm_cli.errors import FileError
from halm_cli.files.common.guards import display_name

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_POINT = re.compile(r"(?<=[0-9])[pP,](?=[0-9])")  # It may stand for a decimal point, as in z0p25.
# A date or a time of day, whose parts start again as those of several counters do.
_STAMP = re.compile(r"(?<!\d)(19|20)\d\d([-_.: Thm]?\d\d){2,}|\d\d[:h]\d\d[:m]\d\d")
OWN_FOLDERS = "Put each in a folder of its own, or denoise the files one by one with halm batch"


def natural_key(name: str) -> tuple[list[str | Decimal], str]:
    """Numbers count by their value, so that z2 comes before z10."""
    parts = _NUMBER.split(name.casefold())
    return [Decimal(part) if place % 2 else part for place, part in enumerate(parts)], name


def several_series(folder: str, count: int, one: str, other: str) -> FileError:
    examples = f"{display_name(one)} and {display_name(other)}"
    return FileError(f"{folder} holds {count} series, such as those of {examples}. {OWN_FOLDERS}.")


def gap_note(folder: str, names: Sequence[str], uneven: Sequence[int], steps: Sequence[str], usual: str) -> str:
    """`uneven` lists the files after which the step is not the usual one."""
    first = uneven[0]
    before, after = map(display_name, names[first : first + 2])
    others = f", and {len(uneven) - 1} more like it" if uneven[1:] else ""
    return (
        f"{folder}: there is a gap of {steps[first]} between {before} and {after}, where the usual step is {usual}"
        f"{others}. The files are taken as evenly spaced."
    )


def _steps(names: Sequence[str]) -> list[list[Decimal]]:
    """The steps of each number that changes from name to name. A date or a time counts as one number."""
    joined = (_STAMP.sub(lambda stamp: re.sub(r"\D", "", stamp[0]), name) for name in names)
    columns = zip(*(map(Decimal, _NUMBER.findall(name)) for name in joined), strict=False)
    return list(filter(any, ([after - before for before, after in pairwise(column)] for column in columns)))


def in_order(folder: str, names: Sequence[str], notes: list[str]) -> list[int]:
    """The order of names that come in natural order. It refuses several series, and adds a note on any gaps."""
    plain, patterns = list(range(len(names))), {tuple(natural_key(name)[0][::2]): name for name in names}
    decimals = [_POINT.sub(".", name) for name in names]
    order = sorted(plain, key=lambda number: natural_key(decimals[number]))
    if 1 < len(patterns) < len(names):
        raise several_series(folder, len(patterns), *list(patterns.values())[:2])
    if len(patterns) > 1:
        return plain
    if all(len(set(steps)) == 1 for steps in _steps([decimals[number] for number in order])):
        return order
    counters, span = _steps(names), f"from {display_name(names[0])} to {display_name(names[-1])}"
    visits = ([0, *accumulate(filter(None, steps))] for steps in counters)
    if any(len(set(values)) < len(values) for values in visits):  # A number comes back to a value that it has left.
        cause = f"{len(counters)} numbers run through the names {span}"
        raise FileError(f"{folder} holds several series, as {cause}. {OWN_FOLDERS}.")
    if order != plain and any(len(set(steps)) > 1 for steps in counters):
        raise FileError(f"{folder}: the names {span} may hold decimals or two numbers. Number the files 1, 2, 3.")
    if len(counters) == 1 and not _STAMP.search(names[0]):
        usual = min(multimode(steps := counters[0]))
        if uneven := [place for place, step in enumerate(steps) if step != usual]:
            notes.append(gap_note(folder, names, uneven, [f"{step:g}" for step in steps], f"{usual:g}"))
    return plain
