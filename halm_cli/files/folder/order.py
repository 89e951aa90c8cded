"""The order of a folder's files, and what breaks it: several series, or gaps."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import accumulate, compress, pairwise
from statistics import median_low, multimode

from halm_cli.errors import FileError
from halm_cli.files.common.guards import display_name

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_POINT = re.compile(r"(?<=[0-9])[pP,](?=[0-9])")  # It may stand for a decimal point, as in z0p25.
_DATE = re.compile(r"(?<!\d)(19|20)\d\d([-_.: Thm]?\d\d){2,}")
# A date or a time of day, whose parts start again as those of several counters do.
_STAMP = re.compile(rf"{_DATE.pattern}|\d\d[:h]\d\d[:m]\d\d")
# What may be a time of day, or else three counters.
_TIME = re.compile(r"(?<!\d)(?P<h>[01]\d|2[0-3])([-_.:h])(?P<m>[0-5]\d)(\2|m)(?P<s>[0-5]\d)(?!\d)")
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d)[-_.](\d\d)[-_.]((?:19|20)\d\d)(?!\d)")
_DAY = 86400  # In seconds.
_LONGEST_WAIT = 3  # In usual steps. A clock goes from one minute to the next within that, and a counter jumps further.
_RENUMBER = "Number the files 1, 2, 3"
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


def _order_of(names: Sequence[str]) -> list[int]:
    return sorted(range(len(names)), key=lambda number: natural_key(names[number]))


def _check_dates(folder: str, names: Sequence[str]) -> None:
    """Refuse names that are sorted by dates such as 31-01-2024, unless that gives the order of the calendar."""
    found = [date for name in names if (date := _YEAR_LAST.search(name))]
    if len({date.string[: date.start()] for date in found}) == 1:
        day_first = all(int(date[2]) <= 12 for date in found)
        dates = [date.group(3, 2, 1) if day_first else date.group(3, 1, 2) for date in found]
        if dates != sorted(dates):
            raise FileError(f"{folder}: the dates in the names end in the year, and may be out of order. {_RENUMBER}.")


def _with_times(folder: str, names: Sequence[str]) -> Sequence[str]:
    """The names, with colons in what runs as a clock does, such as 12-30-05. It refuses times that pass midnight."""
    times = [time for name in names if (time := _TIME.search(name)) and not _DATE.search(name)]
    if len(times) < max(len(names), 2):
        return names
    clock = [3600 * int(time["h"]) + 60 * int(time["m"]) + int(time["s"]) for time in times]
    waits = [(after - before) % _DAY for before, after in pairwise(clock)]
    if max(waits) > _DAY / 2 and len({time.string[: time.start()] for time in times}) == 1:
        raise FileError(f"{folder}: the times in the names may pass midnight, so their order is unknown. {_RENUMBER}.")
    restarts = (after["m"] < before["m"] or after["s"] < before["s"] for before, after in pairwise(times))
    is_clock = min(compress(waits, restarts), default=math.inf) <= _LONGEST_WAIT * median_low(waits)
    return [_TIME.sub(r"\g<h>:\g<m>:\g<s>", name) for name in names] if is_clock else names


def in_order(folder: str, names: Sequence[str], notes: list[str]) -> list[int]:
    """The order of names that come in natural order. It refuses several series, and adds a note on any gaps."""
    plain, patterns = list(range(len(names))), {tuple(natural_key(name)[0][::2]): name for name in names}
    if 1 < len(patterns) < len(names):
        raise several_series(folder, len(patterns), *list(patterns.values())[:2])
    if len(patterns) > 1:
        return plain
    _check_dates(folder, names)
    timed = _with_times(folder, names)
    as_decimals, as_counters = [_POINT.sub(".", name) for name in timed], [name.replace(".", "_") for name in timed]
    for spelt in (as_decimals, as_counters):
        if all(len(set(steps)) == 1 for steps in _steps(sorted(spelt, key=natural_key))):
            return _order_of(spelt)
    counters, span = _steps(timed), f"from {display_name(names[0])} to {display_name(names[-1])}"
    visits = ([0, *accumulate(filter(None, steps))] for steps in counters)
    if any(len(set(values)) < len(values) for values in visits):  # A number comes back to a value that it has left.
        cause = f"{len(counters)} numbers run through the names {span}"
        raise FileError(f"{folder} holds several series, as {cause}. {OWN_FOLDERS}.")
    if _order_of(as_decimals) != plain and any(len(set(steps)) > 1 for steps in counters):
        raise FileError(f"{folder}: the names {span} may hold decimals or two numbers. {_RENUMBER}.")
    stamps = {stamp[0] for name in timed for stamp in _STAMP.finditer(name)}
    if len(counters) == 1 and len(stamps) < 2:  # A date or a time that changes has no even steps.
        usual = min(multimode(steps := counters[0]))
        if uneven := [place for place, step in enumerate(steps) if step != usual]:
            notes.append(gap_note(folder, names, uneven, [f"{step:g}" for step in steps], f"{usual:g}"))
    return plain
