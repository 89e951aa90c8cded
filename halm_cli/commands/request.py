"""What is asked of one file, and the report on it."""

from dataclasses import asdict, replace

from halm_cli.errors import NO_KERNEL
from halm_cli.files import Output, Picture
from halm_cli.frozen import Frozen
from halm_cli.methods.outcome import Outcome
from halm_cli.reports import Report
from halm_cli.settings import FileOptions, Settings, as_flags


def recipe_of(command: str, options: dict[str, object], files: FileOptions) -> str:
    """What an output records: the command, with those of the file options that change the pixels."""
    reading = {"channel_axis": files.channel_axis}
    writing = {"dtype": files.dtype, "keep_values": files.keep_values or None, "quality": files.quality}
    return " ".join(["halm", command, *as_flags(options | reading | writing)])


class Request(Frozen):
    source: str
    target: str
    settings: Settings
    files: FileOptions
    reference: str | None = None
    log: str | None = None
    plot: str | None = None
    mask: str | None = None
    noise_from: str | None = None
    inpainting: bool = False  # If so, only the masked pixels change.
    in_batch: bool = False  # If so, --color joint is ignored where it cannot apply.

    @property
    def inputs(self) -> dict[str, str]:
        """The files that it reads, by their fields."""
        return {name: path for name in ("source", "reference", "mask", "noise_from") if (path := getattr(self, name))}

    @property
    def merged_axis(self) -> int | None:
        """--channel-axis, where it is for `Merging`. Of the formats' readers, only that of .npy takes it."""
        is_merged = self.settings.color == "spectral" and not self.source.lower().endswith(".npy")
        return self.files.channel_axis if is_merged else None

    @property
    def reading(self) -> FileOptions:
        """The options with which its files are opened."""
        return self.files if self.merged_axis is None else replace(self.files, channel_axis=None)

    @property
    def recipe(self) -> str:
        """The command, as far as it decides the result, and with no file's name."""
        unnamed = {"threads": None, "mask": self.mask and "FILE", "noise_from": self.noise_from and "FILE"}
        return recipe_of("inpaint" if self.inpainting else "denoise", asdict(self.settings) | unnamed, self.files)

    def uses_scale(self, picture: Picture) -> bool:
        """Whether the 0 to 1 scale shows in the scores, or in the output's values. Floats keep their units."""
        dtype = None if self.files.keep_values else self.files.dtype
        return bool(self.reference or (dtype and not dtype[0] == picture.frames[0].dtype.kind == "f"))


def report_on(request: Request, outcome: Outcome, picture: Picture, output: Output, seconds: float) -> Report:
    """What --json prints."""
    notes = list(outcome.notes)
    warnings = [own if own == NO_KERNEL else f"{picture.name}: {own}" for own in outcome.warnings]
    if request.inpainting and output.is_lossy:
        notes.append("the output's compression changes the known pixels too. To keep them, write .png or .tif.")
    named = {"input": request.source, "output": request.target, **outcome._asdict()}
    before = dict(list(named.items())[: list(named).index("notes")])  # Released keys keep their order.
    notes = [*picture.notes, *output.notes, *(f"{picture.name}: {note}" for note in notes)]
    scores = dict.fromkeys(("psnr", "ssim", "input_psnr", "input_ssim"))
    return before | {"seconds": seconds, **scores} | named | {"notes": notes, "warnings": warnings}
