"""The engine's calls as tasks for Dask."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.typing import Key

from halm_cli.image.source import Arguments, Value
from halm_cli.image.windows import Box, Piece, Read, Selection
from halm_cli.kernel import using_backend
from halm_cli.remarks import errors_for_caller


class Promise(NamedTuple):
    """Stands for the result of a task."""

    key: tuple[str | int, ...]


class Graph:
    """One layer of tasks. Unlike `dask.delayed`, it takes no longer to add a task as it grows."""

    def __init__(self, name: str, backend: str, *inputs: da.Array | Delayed) -> None:
        self.name, self.backend, self.inputs = f"{name}-{uuid4().hex}", backend, list(inputs)
        self.tasks: dict[Key, object] = {}

    def defer(self, function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        """As `Source.defer`. What it returns is typed as the value, so that the engine's calls are checked."""

        def add_task(*arguments: object) -> Promise:
            needed = [each for own in arguments for each in _members(own) if isinstance(each, Promise)]
            promise = Promise((self.name, len(self.tasks)))
            call = partial(_call, self.backend, function, arguments, needed)
            self.tasks[promise.key] = call, [each.key for each in needed]
            return promise

        return cast(Callable[Arguments, Value], add_task)

    def reader(self, array: da.Array, depth: int) -> Read:
        """Read by adding tasks. The first `depth` axes make the stack, and the channels must lie in one chunk."""
        self.inputs.append(array)
        cuts = [np.cumsum((0, *lengths)) for lengths in array.chunks]

        def cut_out(piece: Piece) -> np.ndarray:
            chunk = [int(np.searchsorted(own, span.start, "right")) - 1 for own, span in zip(cuts, piece, strict=False)]
            inner = tuple(
                slice(s.start - own[k], s.stop - own[k]) for s, own, k in zip(piece, cuts, chunk, strict=False)
            )
            whole = Promise((array.name, *chunk, *[0] * (array.ndim - len(chunk))))
            return self.defer(_copy_of)(cast(np.ndarray, whole), inner)

        def read(indices: Sequence[int], box: Box) -> list[np.ndarray]:
            selection = Selection(array.shape[:depth], array.shape[depth:], indices, box, cuts)
            return self.defer(selection.frames)([cut_out(piece) for piece in selection.pieces])

        return read

    def delayed(self, promised: object) -> Delayed:
        return Delayed(cast(Promise, promised).key, self._layers(), layer=self.name)

    def array(self, parts: dict[tuple[int, ...], object], chunks: Sequence[Sequence[int]], dtype: np.dtype) -> da.Array:
        """`parts` holds the promise of each chunk, by its place."""
        name, layers = f"{self.name}-chunks", self._layers()
        keys: dict[Key, object] = {(name, *place): cast(Promise, own).key for place, own in parts.items()}
        graph = HighLevelGraph({**layers.layers, name: keys}, {**layers.dependencies, name: {self.name}})
        return da.Array(graph, name, tuple(map(tuple, chunks)), meta=np.empty((0,) * len(chunks), dtype))

    def _layers(self) -> HighLevelGraph:
        inputs: list = self.inputs  # Dask's own arrays do not match the type that it asks for.
        return HighLevelGraph.from_collections(self.name, dict(self.tasks), inputs)


def _members(argument: object) -> Sequence[object]:
    return argument if isinstance(argument, list) else [argument]


@errors_for_caller()
def _call(
    backend: str, function: Callable[..., Value], arguments: Sequence[object], needed: list[Promise], results: list
) -> Value:
    known = dict(zip(needed, results, strict=True))

    def resolved(argument: object) -> object:
        if isinstance(argument, list):
            return [resolved(each) for each in argument]
        return known[argument] if isinstance(argument, Promise) else argument

    with using_backend(backend):
        return function(*map(resolved, arguments))


def _copy_of(chunk: np.ndarray, piece: Piece) -> np.ndarray:
    """A view of a small part would keep the whole chunk in memory."""
    return np.ascontiguousarray(chunk[piece])
