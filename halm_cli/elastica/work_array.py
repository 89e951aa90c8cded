"""The kernel's work array, whose layout kernel/kernel.h describes."""

import math

import numpy as np

from halm_cli.elastica.operators import Grid, Plane
from halm_cli.elastica.state import EVERYWHERE, SPAN, Window
from halm_cli.kernel import kernel


class WorkArray:
    """Planes 0 to `last_plane`, and in a volume one more. `description` is the kernel's first argument."""

    def __init__(
        self,
        shape: tuple[int, ...],
        last_plane: int,
        grid: Grid,
        counted: Window = EVERYWHERE,
        active: np.ndarray | None = None,
    ) -> None:
        volume, self._columns = len(shape) == 3, shape[-1]
        self.normal_planes = [last_plane + 1, kernel.N1, kernel.N2] if volume else [kernel.N1, kernel.N2]
        layout = (*shape[:-1], last_plane + 1 + volume, kernel.stride(self._columns))
        size = math.prod(layout)
        memory = np.empty(size + 2 * kernel.MARGIN, np.float32)
        start = -memory.ctypes.data % 64 // 4
        memory = memory[start : start + size + kernel.MARGIN]
        self._work = memory[:size].reshape(layout)
        sides, counted = (1, *shape)[-3:], (slice(None), *counted)[-3:]
        window = tuple(end for span, side in zip(counted, sides, strict=True) for end in span.indices(side)[:2])
        spans = None if active is None else np.ascontiguousarray(active[:, ::SPAN])
        across = (np.ones(sides[0]) / np.ravel(grid.spacing[0])).astype(np.float32) if volume else None
        inverse_spacing = across, 1 / grid.spacing[-2], 1 / grid.spacing[-1]
        self.description = (memory, spans, sides, layout[-2], grid.periodic, window, inverse_spacing)

    def __getitem__(self, plane: int) -> Plane:
        return self._work[..., plane, kernel.MARGIN : kernel.MARGIN + self._columns]
