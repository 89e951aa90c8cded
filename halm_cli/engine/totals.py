"""What blocks report besides their pixels. Totals add up in any order."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from halm_cli.engine.history import Run, sum_runs
from halm_cli.remarks import Remark

Counts = dict[str, float]  # What stages have counted, by names of their own.


def sum_counts(parts: Sequence[Counts]) -> Counts:
    return {name: sum(part.get(name, 0) for part in parts) for name in {name for part in parts for name in part}}


@dataclass(eq=False, repr=False)
class Totals:
    """What the blocks of a run have counted."""

    iterations: int = 0  # The most on any plane.
    converged: bool = True
    energy: float = 0.0
    rises: int = 0  # Iterations in which the energy rose.
    pixels: int = 0
    masked: int = 0
    outliers: int = 0  # Samples, so a pixel may count once for each channel.
    without_neighbours: int = 0  # Pixels of a series that were denoised as under --stack planes.
    gaps: int = 0  # Between frames that were denoised together.
    likeness: float = 0.0  # The sum over those gaps.
    dead_lines: set[int] = field(default_factory=set)  # The channels in which one was seen, and left.
    counts: Counts = field(default_factory=dict)
    notes: set[tuple[int, Remark]] = field(default_factory=set)  # Those of the plans followed, with their channels.
    strides: set[int | None] = field(default_factory=set)  # Each slab's `Independence.stride`, or None if it has none.
    measured_apart: dict[int, Sequence[Remark]] = field(default_factory=dict)  # Such frames, with their own warnings.
    light: dict[int, np.ndarray] = field(default_factory=dict)  # By channel: `OutputFrame.light`, less its origin.
    ranges: dict[int, tuple[float, float]] = field(default_factory=dict)  # By channel: the least and greatest input.
    runs: dict[int, list[Run]] = field(default_factory=dict)  # If kept: each plane's, by a solve's first frame.

    @staticmethod
    def of_solve(first_frame: int, runs: list[Run], keep: bool) -> "Totals":
        return Totals(
            iterations=max(len(run.sums) for run in runs),
            converged=all(run.converged for run in runs),
            energy=sum(run.sums[-1].energy for run in runs if run.sums),
            rises=sum(run.rises for run in runs),
            runs={first_frame: runs} if keep else {},
        )

    def add(self, other: "Totals") -> None:
        self.iterations, self.converged = max(self.iterations, other.iterations), self.converged and other.converged
        for name in ("energy", "rises", "pixels", "masked", "outliers", "without_neighbours", "gaps", "likeness"):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.dead_lines |= other.dead_lines
        self.counts = sum_counts([self.counts, other.counts])
        self.notes |= other.notes
        self.strides |= other.strides
        self.measured_apart |= other.measured_apart
        for channel, light in other.light.items():
            self.light[channel] = self.light.get(channel, 0) + light
        for channel, (low, high) in other.ranges.items():
            least, most = self.ranges.get(channel, (low, high))
            self.ranges[channel] = min(low, least), max(high, most)
        for solve, runs in other.runs.items():
            known = self.runs.get(solve)
            self.runs[solve] = [sum_runs(pair) for pair in zip(known, runs, strict=True)] if known else runs

    @property
    def rounding_error(self) -> float:
        """The largest share of a channel's light that rounding has added, or taken away if it is negative."""
        shares = [after / before - 1 for sums in self.light.values() for before, after in sums.T if before > 1e-7]
        return max(shares, key=abs, default=0.0)


def sum_totals(parts: Iterable[Totals]) -> Totals:
    totals = Totals()
    for part in parts:
        totals.add(part)
    return totals
