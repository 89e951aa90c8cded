"""`halm inpaint`."""

from typing import Any

import click

from halm_cli.cli.denoise import run_on_file
from halm_cli.cli.help_sections import GroupedCommand
from halm_cli.cli.options import PATH, PRINTING, READING, RECORDING, WRITING, default_is, shared

DEFAULTS = {
    "--a": default_is("0.02 if only --b is given"),
    "--b": default_is("2 if only --a is given"),
    "--model": default_is("elastica"),
    "--alpha": default_is("4"),
    "--refine/--no-refine": default_is("on", "off"),
    "--color": default_is("joint for RGB"),
    "--solver": default_is("fast"),
    "--tau": default_is("chosen", "10 (auto for the paper's solver)"),
    "--tol": default_is("0"),
    "--max-iter": default_is("chosen", "300"),
}


@click.command(cls=GroupedCommand)
@click.argument("source", metavar="IN", type=PATH)
@click.argument("target", metavar="OUT", type=PATH)
@click.option("--mask", type=PATH, required=True, help="A picture that is white where IN is to be filled.")
@shared(*DEFAULTS, defaults=DEFAULTS)
@shared("--nodata", "--backend", "--threads", *READING, *WRITING, *PRINTING, *RECORDING)
def inpaint(**options: Any) -> None:
    """Fill scratches, dust and holes, and leave every other pixel as it is.

    With no options, halm chooses its own settings, and adds texture to the fill. If you give --a or --b, the
    holes are filled by that model alone. To denoise the rest of the picture too, use halm denoise --mask.
    """
    run_on_file(options, inpainting=True)
