"""Pictures side by side, with titles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure


def draw_gallery(path: Path, rows: Sequence[dict[str, np.ndarray]], inches: float = 2.2) -> None:
    shape = next(iter(rows[0].values())).shape
    size = inches * len(rows[0]), (inches * shape[0] / shape[1] + 0.3) * len(rows)
    figure = Figure(figsize=size, layout="constrained")
    for axes, row in zip(figure.subplots(len(rows), len(rows[0]), squeeze=False), rows, strict=True):
        for axis, (title, picture) in zip(axes, row.items(), strict=True):
            axis.imshow(picture.clip(0, 1), cmap="gray", vmin=0, vmax=1, interpolation="nearest")
            axis.set_title(title, fontsize=10)
            axis.set_axis_off()
    figure.savefig(path, dpi=100)
