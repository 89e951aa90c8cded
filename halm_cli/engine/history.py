"""The record of each iteration of a solve."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from halm_cli.elastica.loop import energy_rose
from halm_cli.elastica.state import Sums

T = TypeVar("T")


def decibels(mean_square: float) -> float:
    """The PSNR of a mean squared error on the [0, 1] scale."""
    return -10 * math.log10(mean_square) if mean_square > 0 else math.inf


class Record(NamedTuple):
    """One iteration on one plane. The fields are the columns of the convergence log."""

    plane: int
    iteration: int
    energy: float
    curvature: float
    fidelity: float
    penalty: float
    rel_change: float
    seconds: float
    psnr: float | None = None


@dataclass(eq=False, repr=False)
class Run:
    """The iterations on one plane, or on one tile of it."""

    pixels: int
    sums: list[Sums] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)  # Squared, against the reference, if there is one.
    converged: bool = True

    @property
    def rises(self) -> int:
        return sum(map(energy_rose, self.sums, self.sums[1:]))

    def add(self, sums: Sums, seconds: float, unit: float) -> None:
        """Take an iteration that was made in multiples of `unit`."""
        self.sums.append(Sums(*[value * unit**2 for value in sums]))
        self.seconds.append(seconds)

    def record(self, plane: int, index: int) -> Record:
        sums = self.sums[index]
        psnr = decibels(self.errors[index] / self.pixels) if self.errors else None
        return Record(plane, index + 1, sums.energy, *sums[:3], sums.rel_change, self.seconds[index], psnr)


def sum_runs(tiles: Sequence[Run]) -> Run:
    """The run on a whole plane, from those on its tiles. A tile that has stopped keeps its last values.

    A part with no noise, such as a blank plane of a volume, has no iterations.
    """
    count = max(len(run.sums) for run in tiles)

    def extended(values: list[T], last: T | None = None) -> list[T]:
        return values and values + [last or values[-1]] * (count - len(values))

    sums = (extended(run.sums, run.sums[-1]._replace(change=0.0)) for run in tiles if run.sums)
    return Run(
        pixels=sum(run.pixels for run in tiles),
        sums=[Sums(*map(sum, zip(*step, strict=True))) for step in zip(*sums, strict=True)],
        seconds=list(map(sum, zip(*(extended(run.seconds) for run in tiles if run.seconds), strict=True))),
        errors=list(map(sum, zip(*(extended(run.errors) for run in tiles if run.errors), strict=True))),
        converged=all(run.converged for run in tiles),
    )


def records_of(runs: Sequence[Run], first_plane: int) -> list[Record]:
    """The iterations of finished runs, a plane at a time."""
    return [run.record(plane, index) for plane, run in enumerate(runs, first_plane) for index in range(len(run.sums))]
