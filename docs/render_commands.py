"""Write commands.md from the commands' own --help. `make docs` runs this, and a test holds the page to it."""

from pathlib import Path

import click

from halm_cli.cli import halm

PAGE = Path(__file__).with_name("commands.md")
MARK = "<!-- From here on, this page is written by `make docs`. -->"


def help_sections() -> str:
    top = click.Context(halm, info_name="halm", terminal_width=100)
    sections = (
        f"## halm {name}\n\n```text\n{command.get_help(click.Context(command, top, name))}\n```\n"
        for name, command in halm.commands.items()
    )
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(f"{PAGE.read_text('utf-8').partition(MARK)[0]}{MARK}\n\n{help_sections()}", "utf-8")
