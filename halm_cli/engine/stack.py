"""What denoising and inpainting share: a plan for each channel, then frame after frame, and the totals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from halm_cli.engine.callbacks import Callbacks
from halm_cli.engine.history import Record, Run
from halm_cli.engine.outliers import marked
from halm_cli.engine.output import Conversion
from halm_cli.engine.threads import core_count
from halm_cli.errors import ImageError
from halm_cli.image.axes import Stack
from halm_cli.image.frame import Frame, as_read, cache_last
from halm_cli.image.masks import Masks
from halm_cli.noise.survey import Survey, channels_of, survey_channel
from halm_cli.planning.choose import check_colour, choose_backend
from halm_cli.planning.inpainting import FillPlan
from halm_cli.planning.plan import Plan
from halm_cli.settings import Settings

MOST_ROUNDING_ERROR = 0.01
KEEP_LIGHT = "To keep it, pass --dtype float32 --keep-values"


@dataclass
class Totals:
    """Over the planes solved so far."""

    planes: int = 0
    iterations: int = 0  # The most on any plane.
    energy: float = 0.0
    converged: bool = True
    rises: int = 0
    pixels: int = 0
    masked: int = 0
    outliers: int = 0  # Samples, so a pixel may count once for each channel.
    history: list[Record] = field(default_factory=list)
    solves: list[list[int]] = field(default_factory=list)  # The frames that the history covers, in its order.
    # By channel: the sum of `OutputFrame.means` less their origin.
    light: dict[int, np.ndarray] = field(default_factory=dict)

    def add(self, runs: Sequence[Run], keep_history: bool) -> None:
        for plane, run in enumerate(runs, self.planes):
            self.iterations = max(self.iterations, len(run.sums))
            self.energy += run.sums[-1].energy if run.sums else 0
            self.converged &= run.converged
            self.rises += run.rises
            if keep_history:
                self.history += [run.record(plane, step) for step in range(len(run.sums))]
        self.planes += len(runs)

    @property
    def rounding_error(self) -> float:
        """The largest share of a channel's light that rounding has added, or taken away if it is negative."""
        shares = [after / before - 1 for sums in self.light.values() for before, after in sums.T if before > 1e-12]
        return max(shares, key=abs, default=0.0)


class StackWorker(ABC):
    """`read` gives a frame's pixels. Only the last frame is cached, so it may be asked for one twice."""

    def __init__(
        self,
        frames: Sequence[Frame],
        read: Callable[[int], np.ndarray],
        settings: Settings,
        masks: Masks | None = None,
        stacks: Sequence[Stack] = (),
    ) -> None:
        self.stacks = stacks or [Stack.of(())]
        self.frames = [as_read(frame, settings) for frame in frames]
        self.settings, self.read, self.masks = settings, cache_last(read), masks
        check_colour(self.frames, settings)
        self.backend = choose_backend(settings)
        self.threads = settings.threads or core_count()
        self.conversion, self.totals = Conversion(), Totals()  # The conversion may be set once the plans are made.
        self.fill_plans: dict[int, FillPlan] = {}
        self.plans = {channel: self._plan(channel, indices) for channel, indices in channels_of(self.frames).items()}

    @abstractmethod
    def _plan(self, channel: int, indices: list[int]) -> Plan:
        """For the frames of one channel."""

    @abstractmethod
    def _process(self, index: int, callbacks: Callbacks) -> tuple[np.ndarray, list[Run]]:
        """The output frame, and each plane's iterations."""

    def _mask_of(self, index: int) -> np.ndarray | None:
        if self.masks is None or not (mask := self.masks(index)).any():
            return None
        if mask.all():
            place = f" of frame {index + 1}" * (len(self.frames) > 1)
            raise ImageError(f"The mask covers every pixel{place}, so there is nothing to fill from.")
        return mask

    def _survey(self, indices: list[int], most: int | None = None) -> Survey:
        def unknown(index: int) -> np.ndarray | None:
            return marked(self.frames[index], self._mask_of(index), None)

        return survey_channel(self.frames, indices, self.read, unknown if self.masks else None, most)

    def process(self, index: int, callbacks: Callbacks, keep_history: bool = False) -> np.ndarray:
        """The result for one frame. Planes are numbered on from those of the frames before."""
        totals, first, mask = self.totals, self.totals.planes, self._mask_of(index)
        if report := callbacks.on_iteration:
            callbacks = replace(callbacks, on_iteration=lambda row: report(row._replace(plane=first + row.plane)))
        pixels, runs = self._process(index, callbacks)
        totals.add(runs, keep_history)
        totals.solves += [self.frames_solved_with(index)] * bool(runs and keep_history)
        totals.pixels += math.prod(pixels.shape[:2])
        totals.masked += 0 if mask is None else int(np.count_nonzero(mask))
        return pixels

    def frames_solved_with(self, index: int) -> list[int]:
        return [index]

    @property
    def parameters(self) -> dict[str, object]:
        """The first channel's, and under "channels" each one's if there are several."""
        each = [plan.parameters for plan in self.plans.values()]
        return each[0] | ({"channels": each} if len(each) > 1 else {}) | {"nodata": self.settings.nodata}

    @property
    def notes(self) -> list[str]:
        notes = list(dict.fromkeys(note for plan in self.plans.values() for note in plan.notes))
        if self.totals.masked > self.totals.pixels / 2:
            notes.append(
                f"the mask marks {self.totals.masked / self.totals.pixels:.0%} of the picture as unknown. "
                "It may be inverted: black pixels are kept, and all others are filled."
            )
        return notes

    @property
    def warnings(self) -> list[str]:
        """About the plans, and the frames denoised so far."""
        warnings = list(dict.fromkeys(warning for plan in self.plans.values() for warning in plan.warnings))
        parameters, paper = self.parameters, self.parameters["solver"] == "paper"
        if not self.totals.converged:
            warnings.append(
                f"stopped at the cap of {parameters['max_iter']} iterations, before the change fell below "
                f"{parameters['tol']:g}. Raise --max-iter or --tol{', or pass --solver fast' if paper else ''}."
            )
        if self.totals.rises and paper:
            warnings.append(
                f"the energy rose in {self.totals.rises} iterations, so the step is too long. "
                "Lower --tau, or pass --tau auto."
            )
        if abs(error := self.totals.rounding_error) > MOST_ROUNDING_ERROR:
            warnings.append(
                f"rounding to integers {'adds' if error > 0 else 'loses'} {abs(error):.0%} of the light. {KEEP_LIGHT}."
            )
        return warnings
