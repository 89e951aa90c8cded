"""The order of a folder's files, and what breaks it: several series, or gaps."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from halm_cli.errors import FileError
from halm_cli.files.common.guards import display_name

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
OWN_FOLDERS = "Put each in a folder of its own, or denoise the files one by one with halm batch"


def natural_key(name: str) -> tuple[list[str | float], str]:
    """Numbers count by their value, so that z2 comes before z10."""
    parts = _NUMBER.split(name.casefold())
    return [_value(part) if place % 2 else part for place, part in enumerate(parts)], name


def _value(number: str) -> float:
    return float(number) if "." in number else int(number)


def several_series(folder: str, count: int, one: str, other: str) -> FileError:
    examples = f"{display_name(one)} and {display_name(other)}"
    return FileError(f"{folder} holds {count} series, such as those of {examples}. {OWN_FOLDERS}.")


def gap_note(folder: str, names: Sequence[str], uneven: Sequence[int], steps: Sequence[str], usual: str) -> str:
    """`uneven` lists the files after which the step is not the usual one."""
    first = uneven[0]
    before, after = map(display_name, names[first : first + 2])
    more = len(uneven) - 1
    others = f", and {more} more uneven {'step' if more == 1 else 'steps'}" if more else ""
    return (
        f"{folder}: there is a gap of {steps[first]} between {before} and {after}, where the usual step is {usual}"
        f"{others}. The files are taken as evenly spaced."
    )


def check_numbering(folder: str, names: Sequence[str]) -> list[str]:
    """Refuse names, in natural order, that make several series. Returns the note on any gaps."""
    keys = [natural_key(name)[0] for name in names]
    patterns = {tuple(key[::2]): name for key, name in zip(keys, names, strict=True)}
    if 1 < len(patterns) < len(names):
        raise several_series(folder, len(patterns), *list(patterns.values())[:2])
    if len(patterns) > 1:
        return []
    columns = zip(*(map(_value, _NUMBER.findall(name)) for name in names), strict=True)
    varying = [column for column in columns if len(set(column)) > 1]
    if len(varying) > 1 and math.prod(len(set(column)) for column in varying) == len(names):
        raise FileError(
            f"{folder} holds several series, as {len(varying)} numbers run through the names from "
            f"{display_name(names[0])} to {display_name(names[-1])}. {OWN_FOLDERS}."
        )
    if len(varying) != 1:
        return []
    steps = [round(after - before, 9) for before, after in pairwise(varying[0])]
    counts = Counter(steps)
    usual = min(counts, key=lambda step: (-counts[step], step))
    uneven = [place for place, step in enumerate(steps) if step != usual]
    return [gap_note(folder, names, uneven, [f"{step:g}" for step in steps], f"{usual:g}")] if uneven else []
