"""What the user is told of a run. It follows from the job and the totals alone, however the blocks were run."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from halm_cli.engine.plan import ChannelPlan, Job
from halm_cli.engine.totals import Totals
from halm_cli.errors import NO_KERNEL
from halm_cli.methods.method import Method
from halm_cli.noise.survey import joined_range
from halm_cli.planning.advice import ChannelNames
from halm_cli.planning.scaling import scale_note
from halm_cli.remarks import FLOAT_OUTPUT, Remark

MOST_ROUNDING_ERROR = 0.01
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
    put_back: float


def outcome_of(
    method: Method, job: Job, totals: Totals, wording: Callable[[Remark], str], uses_scale: bool = False
) -> Outcome:
    """`uses_scale` says that the caller scores the result on the 0 to 1 scale, or converts it by that."""
    parameters, names = _parameters(method, job, totals), ChannelNames(job.layout.frames, job.layout.stacks)
    notes = [*names.on(_scale_notes(method, job, totals, uses_scale)), *names.on(_channel_notes(job, totals))]
    warnings = [*names.on(_channel_warnings(job, totals)), *_solver_warnings(method, totals, parameters)]
    return Outcome(
        parameters,
        method.backend,
        sum(job.plan_for(frames[0]).alone.planes for frames in job.layout.solves),
        totals.iterations,
        totals.converged,
        totals.energy,
        list(map(wording, dict.fromkeys([*notes, *_run_notes(job, totals)]))),
        [NO_KERNEL] * (method.backend == "numpy" and method.settings.backend is None) + list(map(wording, warnings)),
        totals.outliers,
        totals.masked,
        _put_back(totals),
    )


def _put_back(totals: Totals) -> float:
    """The share of the removed energy that the check gave back."""
    removed = totals.counts.get("removed")
    return max(1 - totals.counts["left out"] / removed, 0.0) if removed else 0.0


def _parameters(method: Method, job: Job, totals: Totals) -> dict[str, object]:
    """The first channel's, and under "channels" each one's if there are several."""
    settings, series = method.settings, job.layout.series
    each = [channel.parameters for channel in job.channels.values()]
    parameters = each[0] | ({"channels": each} if len(each) > 1 else {}) | {"nodata": settings.nodata}
    if not method.removes_noise:
        return parameters
    return parameters | {
        "outliers": settings.outliers,
        "stack": settings.stack if series else "planes",
        "spacing": list(series[0].spacing) if series and settings.stack == "volume" else None,
        "likeness": totals.likeness / totals.gaps if totals.gaps else None,
        "noise_region": settings.noise_region and list(settings.noise_region),
        "noise_from": job.layout.has_noise_picture,
        "nearly_unchanged": all(_is_nearly_unchanged(channel, totals) for channel in job.channels.values()),
        "stripes": settings.stripes,
        "polish": "polished" in totals.counts,
        "grain": settings.grain,
    }


def _is_nearly_unchanged(channel: ChannelPlan, totals: Totals) -> bool:
    filled = totals.outliers + totals.masked > FEW_FILLED * totals.pixels
    return channel.nearly_unchanged and not (totals.measured_apart or filled)


def _scale_notes(method: Method, job: Job, totals: Totals, uses_scale: bool) -> Iterator[tuple[int, Remark]]:
    """Only where another scale would change something. What the automatic method measures does not depend on it."""
    frames, settings = {frame.channel: frame for frame in job.layout.frames}, method.settings
    for number, channel in job.channels.items():
        # Speckle is relative to the brightness, and so are the numbers that are given for it.
        is_given = (settings.a or settings.b or settings.sigma) and channel.alone.stabiliser.name != "speckle"
        # Channels of one type come from one detector, so its bits show in the brightest of them.
        reached = joined_range(own for k, own in totals.ranges.items() if frames[k].dtype == frames[number].dtype)
        note = scale_note(frames[number], reached, channel.alone.scale, settings.data_range)
        if note and (uses_scale or is_given):
            yield number, note


def _channel_notes(job: Job, totals: Totals) -> Iterator[tuple[int, Remark]]:
    for number, channel in job.channels.items():
        yield from ((number, note) for note in channel.notes)
        if _is_nearly_unchanged(channel, totals):
            yield number, Remark("hardly any noise was found, so it comes back nearly as it went in.")
    yield from sorted(totals.notes, key=lambda own: (own[0], str(own[1])))
    for number in sorted(totals.dead_lines):
        yield number, Remark("it seems to have a dead row or column. To fill that, pass {outliers}.", outliers="remove")


def _run_notes(job: Job, totals: Totals) -> Iterator[Remark]:
    if totals.masked > totals.pixels / 2:
        yield Remark(
            f"the mask marks {totals.masked / totals.pixels:.0%} of the picture as unknown. "
            "It may be inverted: black pixels are kept, and all others are filled."
        )
    yield from job.notes
    if totals.measured_apart:
        yield Remark(
            f"in {len(totals.measured_apart)} of {len(job.layout.frames)} frames the noise differs from that reported "
            "for the stack, and was measured apart."
        )
    if None in totals.strides:
        yield Remark("neighbouring frames share their noise, so they are denoised one by one.")
    for stride in sorted(stride for stride in totals.strides if stride and stride > 1):
        yield Remark("neighbouring frames share their noise, so only those {} apart are combined.", stride)
    if (share := totals.without_neighbours / totals.pixels) > MOST_WITHOUT_NEIGHBOURS:
        yield Remark(
            f"in {share:.0%} of the stack the neighbouring frames show something else or repeat the noise, "
            "so there each frame is denoised alone."
        )


def _channel_warnings(job: Job, totals: Totals) -> Iterator[tuple[int, Remark]]:
    for number, channel in job.channels.items():
        yield from ((number, warning) for warning in channel.alone.warnings)
    errors = {number: Totals(light={number: light}).rounding_error for number, light in sorted(totals.light.items())}
    for verb, sign in (("adds", 1), ("loses", -1)):
        if shares := {number: sign * error for number, error in errors.items() if sign * error > MOST_ROUNDING_ERROR}:
            share = f"{'up to ' if len(shares) > 1 else ''}{max(shares.values()):.0%}"
            warning = Remark("rounding to integers {} {} of the light. To keep it, {}.", verb, share, FLOAT_OUTPUT)
            yield from ((number, warning) for number in shares)
    if doubts := [(index, each) for index, own in sorted(totals.measured_apart.items()) for each in own]:
        (index, doubt), more = doubts[0], f" The same holds for {len(doubts) - 1} more." if doubts[1:] else ""
        yield job.layout.frames[index].channel, Remark("frame {}: {}{}", index + 1, doubt, more)


def _solver_warnings(method: Method, totals: Totals, parameters: dict[str, object]) -> Iterator[Remark]:
    settings, paper = method.settings, parameters["solver"] == "paper"
    if not totals.converged:
        may_be_fast = paper and settings.tau != "auto" and not settings.has_corner
        text = "stopped at the cap of {} iterations, before the change fell below {:g}. Raise {max_iter} or {tol}{}."
        other = Remark(", or pass {solver}", solver="fast") if may_be_fast else ""
        yield Remark(text, parameters["max_iter"], parameters["tol"], other)
    if totals.rises and paper:
        other = "" if settings.has_corner else Remark(", or pass {tau}", tau="auto")
        yield Remark("the energy rose in {} iterations, so the step is too long. Lower {tau}{}.", totals.rises, other)
