"""The commands for experiments: `halm compare`, `halm noise` and `halm tune`."""

from typing import Any

import click

from halm_cli.cli.console import Console, refuse_terminal
from halm_cli.cli.help_sections import GroupedCommand
from halm_cli.cli.options import PATH, PRINTING, READING, SOLVING, WRITING, default_is, shared
from halm_cli.settings import CHOICES, FileOptions, Settings, check_number, from_options

KINDS, SEEDS = click.Choice(CHOICES["noise"]), click.IntRange(min=0)


@click.command()
@click.argument("reference", type=PATH)
@click.argument("images", metavar="IMAGE...", type=PATH, nargs=-1, required=True)
@shared(*READING, "--json")
def compare(reference: str, images: tuple[str, ...], **options: Any) -> int:
    """Print each image's PSNR and SSIM against a reference."""
    data_range, files = from_options(Settings, options).data_range, from_options(FileOptions, options)
    console = Console(options)

    from halm_cli.commands.compare import compare_files
    from halm_cli.reports.summary import describe_comparison

    report = compare_files(reference, images, data_range, files)
    errors = [image["error"] for image in report["images"] if image["error"]]
    console.remarks("Note", report["notes"])
    console.remarks("Error", errors)
    if console.json or len(errors) < len(images):
        console.result(report, describe_comparison(report))
    return 1 if errors else 0


@click.command()
@click.argument("source", metavar="IN", type=PATH)
@click.argument("target", metavar="OUT", type=PATH)
@click.option("--noise", "kind", type=KINDS, default="gaussian", show_default=True, help="The kind of noise.")
@click.option("--sigma", type=float, metavar="X", required=True, help="The noise's level on the 0 to 1 scale.")
@click.option(
    "--seed", type=SEEDS, metavar="N", default=0, show_default=True, help="The same seed gives the same noise."
)
@shared(*READING, *WRITING, "--quiet")
def noise(source: str, target: str, kind: str, sigma: float, seed: int, **options: Any) -> None:
    """Add noise to a picture, to make a test input.

    \b
    With n standard normal and s for --sigma, a value x becomes:
      gaussian   x + s*n
      speckle    x * (1 + s*n)
      poisson    a count of photons, with deviation s at the mean brightness

    Integer outputs are clipped. For noise that is not, write .npy or .tif with --dtype float32.
    """
    check_number("sigma", sigma, zero=True)
    data_range, files = from_options(Settings, options).data_range, from_options(FileOptions, options)
    refuse_terminal(target)

    from halm_cli.commands.add_noise import add_noise_to_file

    Console(options).remarks("Note", add_noise_to_file(source, target, kind, sigma, seed, data_range, files))


TUNING_DEFAULTS = {
    "--noise": default_is("gaussian"),
    "--color": default_is("separate"),
    "--refine/--no-refine": default_is("off"),
    "--solver": default_is("paper"),
    "--tau": default_is("0.1, or 10 for the fast solver"),
    "--tol": default_is("1e-5, or 5e-4 for the fast solver"),
    "--max-iter": default_is("500"),
    "--boundary": default_is("periodic"),
}


@click.command(cls=GroupedCommand)
@click.argument("source", metavar="NOISY", type=PATH)
@click.option("--reference", type=PATH, required=True, help="The clean picture.")
@shared(
    "--noise", "--color", "--refine/--no-refine", "--model", *SOLVING, *READING, *PRINTING, defaults=TUNING_DEFAULTS
)
def tune(source: str, reference: str, **options: Any) -> None:
    """Search for the a, b and alpha with the best PSNR.

    The flags that give the best result go to standard output, and its PSNR to standard error. The search is much
    quicker with --solver fast.

    \b
      halm denoise in.png out.png $(halm tune in.png --reference clean.png)
    """
    settings, files = from_options(Settings, options), from_options(FileOptions, options)
    console = Console(options)

    from halm_cli.commands.tune import tune_file
    from halm_cli.reports.summary import describe_tuning

    with console.progress() as advance:
        report = tune_file(source, reference, settings, files, advance)
    console.remarks("Note", report["notes"])
    if console.json:
        console.result(report, "")
    else:
        click.echo(" ".join(report["flags"]))
        console.remarks("Best", [describe_tuning(report)])
