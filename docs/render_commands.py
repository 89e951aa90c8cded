"""Write commands.md from the commands' own --help. `make docs` runs this, and a test holds the page to it."""

from collections.abc import Iterable, Iterator
from copy import copy
from pathlib import Path

import click

from halm_cli.cli import halm

PAGE = Path(__file__).with_name("commands.md")
MARK = "<!-- From here on, this page is written by `make docs`. -->"


def descriptions(command: click.Command) -> dict[str, tuple[str, str]]:
    """For each option's flag, its help without the default, and the default."""
    context, found = click.Context(command), {}
    for parameter in command.params:
        if isinstance(parameter, click.Option) and (record := parameter.get_help_record(context)):
            text, _, default = " ".join(record).partition(" [default: ")
            found[parameter.opts[0]] = text, default.removesuffix("]")
    return found


def listed(flags: Iterable[str]) -> str:
    return ", ".join(f"`{flag}`" for flag in flags)


def section(name: str, command: click.Command, above: dict[str, tuple[str, str]]) -> Iterator[str]:
    """The paragraphs on one command. Options that it shares with those `above` are only named."""
    own = descriptions(command)
    shared = [flag for flag in above if flag in own and own[flag][0] == above[flag][0]]
    shown = copy(command)
    shown.params = [parameter for parameter in command.params if parameter.opts[0] not in shared]
    top = click.Context(halm, info_name="halm", terminal_width=100, help_option_names=[])
    yield f"## halm {name}"
    yield f"```text\n{shown.get_help(click.Context(shown, top, name))}\n```"
    lacking = [flag for flag in above if flag not in own]
    if 0 < len(lacking) < len(shared):
        yield f"It also takes the options of `halm denoise`, except {listed(lacking)}."
    elif shared:
        yield f"It also takes these options of `halm denoise`: {listed(shared)}."
    if differing := [flag for flag in shared if own[flag] != above[flag]]:
        yield "These defaults differ:"
        yield "\n".join(f"- `{flag}`: {own[flag][1]}" for flag in differing)


def help_sections() -> str:
    """`denoise` in full, and of the other commands what differs from it."""
    denoise = descriptions(halm.commands["denoise"])
    sections = (section(name, command, {} if name == "denoise" else denoise) for name, command in halm.commands.items())
    return "\n\n".join(paragraph for paragraphs in sections for paragraph in paragraphs) + "\n"


if __name__ == "__main__":
    PAGE.write_text(f"{PAGE.read_text('utf-8').partition(MARK)[0]}{MARK}\n\n{help_sections()}", "utf-8")
