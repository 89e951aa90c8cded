"""`halm inpaint`."""

from typing import Any

import click

from halm_cli.cli.denoise import run_on_file
from halm_cli.cli.groups import GroupedCommand
from halm_cli.cli.options import DEFAULTS_EXPLAINED, PATH, PRINTING, READING, RECORDING, WRITING, shared

DEFAULTS = {
    "--a": "0.02; chosen",
    "--b": "2; chosen",
    "--model": "elastica",
    "--alpha": "4",
    "--refine/--no-refine": "off; on",
    "--color": "joint for RGB",
    "--solver": "fast",
    "--tau": "10, or auto if paper; chosen",
    "--tol": "0",
    "--max-iter": "300; chosen",
}


@click.command(cls=GroupedCommand, epilog=DEFAULTS_EXPLAINED)
@click.argument("source", metavar="IN", type=PATH)
@click.argument("target", metavar="OUT", type=PATH)
@click.option("--mask", type=PATH, required=True, help="A picture that is not black where IN is to be filled.")
@shared(*DEFAULTS, defaults=DEFAULTS)
@shared("--nodata", "--backend", "--threads", *READING, *WRITING, *PRINTING, *RECORDING)
def inpaint(**options: Any) -> None:
    """Fill scratches, dust and holes, and leave every other pixel as it is.

    Give --a or --b, and the holes are filled by that model alone. Give neither, and halm chooses, and adds
    texture. To denoise the rest of the picture too, use halm denoise --mask.
    """
    run_on_file(options | {"solver": options["solver"] or "fast"}, inpainting=True)
