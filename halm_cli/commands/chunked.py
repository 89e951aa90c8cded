"""Denoise a Zarr store chunk by chunk, with Dask, where its frames are too large to be held."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback

from halm_cli.api.lazy import LazyDenoiser
from halm_cli.commands.request import Request
from halm_cli.engine.memory import threads_that_fit
from halm_cli.engine.stack import Totals
from halm_cli.engine.threads import core_count
from halm_cli.errors import FileError
from halm_cli.files.guards import reading
from halm_cli.image.axes import Stack
from halm_cli.planning.choose import choose_backend
from halm_cli.planning.plan import Plan
from halm_cli.planning.stacks import axis_for, sequences_of
from halm_cli.settings import Settings

MOST_BYTES = 2**28  # In the frames that share their chunks.


def is_needed(store: Any) -> bool:
    return any(
        level.run * math.prod(level.array.shape[level.depth :]) * level.array.dtype.itemsize > MOST_BYTES
        for level in store.levels
    )


@dataclass
class ChunkedRun:
    """Chunks report nothing back, so the energy and the number of outliers are not known."""

    backend: str
    totals: Totals = field(default_factory=lambda: Totals(energy=math.nan))
    channels: list[dict[str, object]] = field(default_factory=list)
    how: dict[str, object] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def parameters(self) -> dict[str, object]:
        return self.channels[0] | ({"channels": self.channels} if len(self.channels) > 1 else {}) | self.how

    def add(self, plan: Plan, solves: int) -> None:
        self.channels.append(plan.parameters)
        self.notes += [note for note in plan.notes if note not in self.notes]
        self.warnings += [warning for warning in plan.warnings if warning not in self.warnings]
        self.totals.planes += solves * plan.planes
        self.totals.iterations = max([self.totals.iterations, *(stage.problem.max_iter for stage in plan.stages)])
        self.totals.converged &= not any(stage.capped for stage in plan.stages)


class _Guarded:
    """An array whose damaged chunks are reported as the file's."""

    def __init__(self, array: Any, name: str) -> None:
        self.shape, self.dtype, self.ndim, self._array, self._name = array.shape, array.dtype, array.ndim, array, name

    def __getitem__(self, index: Any) -> np.ndarray:
        with reading(self._name):
            return self._array[index]


def denoise_store(
    request: Request, store: Any, output: Any, target: Path, advance: Callable[[float], None] | None
) -> ChunkedRun:
    settings, threads = request.settings, request.settings.threads or core_count()
    whole = {name: getattr(request, name) for name in ("mask", "reference", "log", "plot")} | {
        "dtype": request.files.dtype
    }
    if given := [f"--{name}" for name, value in whole.items() if value]:
        raise FileError(f"{store.name} is so large that it goes chunk by chunk, and then {given[0]} cannot be used.")
    run, total = ChunkedRun(choose_backend(settings)), sum(math.prod(level.array.shape) for level in store.levels)
    run.notes.append("it is large, so it goes chunk by chunk. The energy and the outliers are not counted.")
    for level, stack, written in zip(store.levels, store.arrays, output.start(target), strict=True):
        own, axis = _settings_for(stack, settings, run)
        if own.nodata is None and (missing := store.frames[stack.frames.flat[0]].nodata):
            own = replace(own, nodata=missing[0])
        if own.chosen_solver == "paper":
            depth = 1 if axis is None else stack.frames.shape[axis]
            threads = threads_that_fit(store.frames[stack.frames.flat[0]], run.backend, threads, depth)
        source = da.from_array(_Guarded(level.array, store.name), level.blocks, name=False, fancy=False)
        for region in _channels(stack):
            with dask.config.set(scheduler="threads", num_workers=threads):
                part, share = source[region], source[region].size / total
                result, plan = _denoised(part, level.depth, axis, own)
                with _progress(advance, share):  # Channels may share chunks, but are written one after another.
                    da.store(result.rechunk(part.chunks), written, regions=region or None, lock=False)
            solves = stack.frames[region].size // (1 if axis is None else stack.frames.shape[axis])
            run.add(plan, solves)
    return run


def _settings_for(stack: Stack, settings: Settings, run: ChunkedRun) -> tuple[Settings, int | None]:
    """The settings for one level, with one thread for each chunk, and the axis that --stack runs along, if any."""
    sequences = None if settings.chosen_stack == "planes" else sequences_of(stack, settings)
    spacing = sequences.spacing if sequences and settings.stack == "volume" else None
    own = replace(settings, threads=1, spacing=spacing, stack=settings.stack if sequences else None)
    if sequences and sequences.note and sequences.note not in run.notes:
        run.notes.append(sequences.note)
    run.how = run.how or {
        "nodata": settings.nodata,
        "outliers": settings.chosen_outliers,
        "stack": own.chosen_stack,
        "spacing": spacing and list(spacing),
        "likeness": None,
    }
    if settings.a == settings.b == 0:  # Nothing is solved, so no plane need be whole.
        own = replace(own, solver="fast", tau=None)
    return own, axis_for(stack, str(settings.stack)) if sequences else None


def _channels(stack: Stack) -> Iterator[tuple[slice, ...]]:
    if (axis := stack.axes.find("C")) < 0:
        yield ()
    else:
        yield from ((*[slice(None)] * axis, slice(k, k + 1)) for k in range(stack.frames.shape[axis]))


def _denoised(array: Any, depth: int, axis: int | None, settings: Settings) -> tuple[Any, Plan]:
    """The plan is made first, or Dask would hold every chunk that it has looked at until that is denoised."""
    array = array if axis is None else da.moveaxis(array, axis, depth - 1)
    denoiser = LazyDenoiser(array, settings, None if array.ndim == depth + 2 else -1)
    plans = denoiser.plans().compute()
    result = denoiser.result(plans)
    return result if axis is None else da.moveaxis(result, depth - 1, axis), plans.denoising


def _progress(advance: Callable[[float], None] | None, share: float) -> Any:
    def count(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        if advance:
            advance(share / sum(len(state[name]) for name in ("ready", "waiting", "running", "finished")))

    return Callback(posttask=count)
