"""`halm batch`."""

from typing import Any

import click

from halm_cli.cli.console import Console
from halm_cli.cli.help_sections import GroupedCommand
from halm_cli.cli.options import DENOISING, PATH, default_is, shared
from halm_cli.settings import FileOptions, Settings, from_options


@click.command(cls=GroupedCommand)
@click.argument("sources", metavar="IN...", type=PATH, nargs=-1, required=True)
@click.option("--out-dir", type=PATH, required=True, help="Where the results go.")
@click.option(
    "--jobs", type=click.IntRange(min=1), metavar="N", help="Files to work on at once." + default_is("all cores")
)
@click.option("--scheduler", metavar="ADDRESS", help="Send the files to this Dask scheduler's workers.")
@click.option("--skip-existing", is_flag=True, help="Leave out files whose output exists.")
@click.option("--reference-dir", type=PATH, help="Report PSNR and SSIM against the clean pictures in this folder.")
@click.option("--summary", type=PATH, help="Write a row for each file to this CSV file.")
@shared(*DENOISING)
def batch(**options: Any) -> int:
    """Denoise files and folders.

    Folders are searched at every depth, and their tree is kept. Each file is treated as by `halm denoise`.
    One that fails does not stop the rest, and the exit code is then 1.
    """
    settings, files, console = from_options(Settings, options), from_options(FileOptions, options), Console(options)

    from halm_cli.commands.batch.run import Batch, BatchOptions
    from halm_cli.reports.summary import describe_batch

    work = Batch(from_options(BatchOptions, options), settings, files)
    with console.progress(len(work.requests)) as advance:

        def finished(report: dict[str, Any]) -> None:
            console.remarks("Note", report.get("notes", ()))
            console.remarks("Warning", report.get("warnings", ()))
            console.remarks("Error", [report["error"]] if report["error"] else ())
            if advance:
                advance(1)

        outcome = work.run(finished, lambda message: console.remarks("Note", [message]))
    console.result(outcome, describe_batch(outcome))
    return 1 if outcome["failed"] else 0
