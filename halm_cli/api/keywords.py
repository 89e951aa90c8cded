"""Messages are written for the command line. For Python callers, their flags become keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from halm_cli.engine.outcome import KEEP_LIGHT, Outcome
from halm_cli.errors import HalmError
from halm_cli.settings import CHOICES

_WORDS = "|".join(word for choices in CHOICES.values() for word in choices)
_FLAG = re.compile(rf"--([a-z]+(?:-[a-z]+)*)(?: (?:({_WORDS})\b|(\d+(?:,\d+)+)|(\d+(?:\.\d+)?(?:e[+-]\d+)?)))?")


def with_keywords(message: str) -> str:
    """`--max-iter` becomes `max_iter`, `--solver fast` becomes `solver="fast"`, and `--a 0` becomes `a=0`."""

    def keyword(match: re.Match[str]) -> str:
        name, word, numbers, number = match.groups()
        number = f"({numbers.replace(',', ', ')})" if numbers else number
        value = f'"{word}"' if word else number or ("True" if name in ("refine", "polish") else None)
        return name.replace("-", "_") + (f"={value}" if value else "")

    message = message.replace(KEEP_LIGHT, "To keep it, pass the image as floats")
    return _FLAG.sub(keyword, message.replace("--no-refine", "refine=False"))


def outcome_with_keywords(outcome: Outcome) -> Outcome:
    notes, warnings = ([with_keywords(text) for text in texts] for texts in (outcome.notes, outcome.warnings))
    return outcome._replace(notes=notes, warnings=warnings)


@contextmanager
def errors_with_keywords() -> Iterator[None]:
    try:
        yield
    except HalmError as error:
        error.args = (with_keywords(str(error)),)
        raise
