"""Add the right usage to Click's errors about missing, extra or misplaced arguments."""

import os
from collections.abc import Sequence

import click

from halm_cli.cli.shell import command_line


def with_usage(error: click.ClickException, arguments: Sequence[str]) -> str:
    """The error's message, on one line."""
    message = " ".join(error.format_message().split())
    context = error.ctx if isinstance(error, click.UsageError) else None
    if context is None:
        return message
    if isinstance(context.command, click.Group):
        commands = context.command.commands
        if any(word in commands for word in arguments):
            return f"{message} Options go after the command."
        if any(os.path.exists(word) or os.path.splitext(word)[1][1:2].isalpha() for word in arguments):
            command = "batch" if any(word.startswith("--out-dir") for word in arguments) else "denoise"
            example = command_line(["halm", command, *arguments])
            return f"The command is missing. Usage: {_usage(commands[command], context)}, as in: {example}"
        return f"{message} The commands are {', '.join(commands)}."
    if isinstance(error, click.MissingParameter) or "unexpected extra argument" in message:
        many = " For many files, use halm batch." if context.command.name == "denoise" and "extra" in message else ""
        return f"{message.rstrip('.')}.{many} Usage: {_usage(context.command, context)}"
    return message


def _usage(command: click.Command, context: click.Context) -> str:
    required = [f"{p.opts[0]} {p.make_metavar(context)}" for p in command.params if p.required and p.opts[0][0] == "-"]
    options, *arguments = command.collect_usage_pieces(context)
    return " ".join(["halm", str(command.name), *arguments, *required, options])
