"""What the user is told of a run. It follows from the job and the totals alone, however the blocks were run."""

from typing import NamedTuple

from halm_cli.engine.job import Job
from halm_cli.engine.totals import Totals
from halm_cli.noise.survey import joined_range
from halm_cli.planning.plan import Plan
from halm_cli.planning.remarks import NEARLY_UNCHANGED
from halm_cli.planning.scaling import scale_note

MOST_ROUNDING_ERROR = 0.01
KEEP_LIGHT = "To keep it, pass --dtype float32 --keep-values, and write a format that holds floats, such as .tif"
FEW_FILLED = 1e-4  # Of the pixels.
MOST_WITHOUT_NEIGHBOURS = 0.1  # Of a stack. More is worth a note.


class Outcome(NamedTuple):
    """The fields are keys of the JSON report."""

    parameters: dict[str, object]
    backend: str
    planes: int
    iterations: int
    converged: bool
    energy: float
    notes: list[str]
    warnings: list[str]
    outliers_filled: int
    masked_pixels: int


def outcome_of(job: Job, totals: Totals) -> Outcome:
    parameters = _parameters(job, totals)
    return Outcome(
        parameters,
        job.layout.backend,
        sum(job.method_for(frames[0]).plan.planes for frames in job.layout.solves),
        totals.iterations,
        totals.converged,
        totals.energy,
        list(dict.fromkeys([*_notes(job, totals), *_stack_notes(job, totals)])),
        list(dict.fromkeys(_warnings(job, totals, parameters))),
        totals.outliers,
        totals.masked,
    )


def _parameters(job: Job, totals: Totals) -> dict[str, object]:
    """The first channel's, and under "channels" each one's if there are several."""
    settings, series = job.layout.settings, job.layout.series
    each = [method.plan.parameters for method in job.methods.values()]
    parameters = each[0] | ({"channels": each} if len(each) > 1 else {}) | {"nodata": settings.nodata}
    if job.layout.inpainting:
        return parameters
    return parameters | {
        "outliers": settings.chosen_outliers,
        "stack": settings.stack if series else "planes",
        "spacing": list(series[0].spacing) if series and settings.stack == "volume" else None,
        "likeness": totals.likeness / totals.gaps if totals.gaps else None,
        "noise_region": settings.noise_region and list(settings.noise_region),
        "noise_from": job.layout.has_noise_picture,
        "nearly_unchanged": all(_is_nearly_unchanged(method.plan, totals) for method in job.methods.values()),
        "stripes": settings.stripes,
        "polish": totals.polished,
    }


def _is_nearly_unchanged(plan: Plan, totals: Totals) -> bool:
    filled = totals.outliers + totals.masked > FEW_FILLED * totals.pixels
    return plan.nearly_unchanged and not (totals.measured_apart or filled)


def _notes(job: Job, totals: Totals) -> list[str]:
    notes, frames = [], {frame.channel: frame for frame in job.layout.frames}
    for channel, (plan, *_) in job.methods.items():
        # Channels of one type come from one detector, so its bits show in the brightest of them.
        reached = joined_range(own for k, own in totals.ranges.items() if frames[k].dtype == frames[channel].dtype)
        if note := scale_note(frames[channel], reached, plan.scale, job.layout.settings.data_range):
            notes.append(note)
        notes += plan.notes
        if _is_nearly_unchanged(plan, totals):
            notes.append(NEARLY_UNCHANGED.format(f"channel {channel}" if len(frames) > 1 else "the picture"))
    notes += sorted(totals.polish_notes)
    if totals.has_dead_line:
        notes.append("it seems to have a dead row or column. To fill that, pass --outliers remove.")
    if totals.masked > totals.pixels / 2:
        notes.append(
            f"the mask marks {totals.masked / totals.pixels:.0%} of the picture as unknown. "
            "It may be inverted: black pixels are kept, and all others are filled."
        )
    return notes


def _stack_notes(job: Job, totals: Totals) -> list[str]:
    notes = []
    if flags := " or ".join(f"--stack {choice}" for choice in job.better_stacks):
        notes.append(f"neighbouring planes are alike, so {flags} would remove more noise.")
    if totals.measured_apart:
        notes.append(
            f"in {len(totals.measured_apart)} of {len(job.layout.frames)} frames the noise differs from that reported "
            "for the stack, and was measured apart."
        )
    notes += job.layout.notes
    if None in totals.strides:
        notes.append("neighbouring frames share their noise, so they are denoised one by one.")
    for stride in sorted(stride for stride in totals.strides if stride and stride > 1):
        notes.append(f"neighbouring frames share their noise, so only those {stride} apart are combined.")
    if (share := totals.without_neighbours / totals.pixels) > MOST_WITHOUT_NEIGHBOURS:
        notes.append(
            f"in {share:.0%} of the stack the neighbouring frames show something else or repeat the noise, "
            "so there each frame is denoised alone."
        )
    return notes


def _warnings(job: Job, totals: Totals, parameters: dict[str, object]) -> list[str]:
    warnings = [warning for method in job.methods.values() for warning in method.plan.warnings]
    settings, paper = job.layout.settings, parameters["solver"] == "paper"
    if not totals.converged:
        other = ", or pass --solver fast" if paper and settings.tau != "auto" and not settings.has_corner else ""
        warnings.append(
            f"stopped at the cap of {parameters['max_iter']} iterations, before the change fell below "
            f"{parameters['tol']:g}. Raise --max-iter or --tol{other}."
        )
    if totals.rises and paper:
        other = "" if settings.has_corner else ", or pass --tau auto"
        warnings.append(f"the energy rose in {totals.rises} iterations, so the step is too long. Lower --tau{other}.")
    if abs(error := totals.rounding_error) > MOST_ROUNDING_ERROR:
        warnings.append(
            f"rounding to integers {'adds' if error > 0 else 'loses'} {abs(error):.0%} of the light. {KEEP_LIGHT}."
        )
    if doubts := [f"frame {index + 1}: {text}" for index, own in sorted(totals.measured_apart.items()) for text in own]:
        warnings.append(doubts[0] + (f" The same holds for {len(doubts) - 1} more." if doubts[1:] else ""))
    return warnings
