"""`halm denoise`."""

from typing import Any

import click

from halm_cli.cli.console import Console, refuse_terminal
from halm_cli.cli.help_sections import GroupedCommand
from halm_cli.cli.options import DENOISING, PATH, RECORDING, shared
from halm_cli.settings import FileOptions, Settings, from_options


@click.command(cls=GroupedCommand)
@click.argument("source", metavar="IN", type=PATH)
@click.argument("target", metavar="OUT", type=PATH)
@shared(*DENOISING, *RECORDING)
def denoise(**options: Any) -> None:
    """Denoise one picture or stack.

    With no options, halm measures the noise and chooses its own settings. Use --strength to smooth more or
    less. If you give --a or --b instead, it solves that model as published, and adds nothing to it.

    With --stack, IN may be a folder of slices or frames. OUT is then a stack's file, or a folder that gets one
    file for each input.

    IN or OUT may be - for standard input or output. Put -- before a name that starts with a dash.
    """
    run_on_file(options)


def run_on_file(options: dict[str, Any], inpainting: bool = False) -> None:
    settings, files = from_options(Settings, options), from_options(FileOptions, options)
    console = Console(options, piping=options["target"] == "-")
    refuse_terminal(options["target"])

    from halm_cli.commands.denoise_file import denoise_file
    from halm_cli.commands.request import Request
    from halm_cli.reports.summary import describe

    with console.progress() as advance:
        request = from_options(Request, options | {"settings": settings, "files": files, "inpainting": inpainting})
        report = denoise_file(request, advance)
    console.remarks("Note", report["notes"])
    console.remarks("Warning", report["warnings"])
    console.result(report, describe(report))
