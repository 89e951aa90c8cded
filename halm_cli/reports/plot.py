"""Plot a run: the input, the output and their difference, each with a close-up, and the convergence curves."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np

from halm_cli.engine.history import Record
from halm_cli.errors import SettingError, missing_extra
from halm_cli.files.common.guards import display_name
from halm_cli.image.windows import Box
from halm_cli.reports import Report
from halm_cli.reports.summary import summary_rows

View = Callable[[Box], np.ndarray]  # Part of a frame, as channels on the [0, 1] scale.

OVERVIEW = 900  # The most pixels a side that are drawn.
CROP = 80
MOST_CURVES = 12
VISIBLE_SHARE = 0.2  # Where the check has put back less at every pixel, nothing is drawn of it.


class Scene(NamedTuple):
    before: View
    after: View
    shape: tuple[int, ...]
    rgb: bool
    frame: int  # The index of the frame that is shown.
    frames: int
    channel: int  # The frame's place among the report's channels.
    history: Sequence[Record]
    plane_names: Sequence[str]
    cuts: tuple[np.ndarray, np.ndarray] | None  # Across the frames that were denoised together, before and after.
    put_back: np.ndarray  # At each pixel of a small copy of the frame, the share that the check put back.


def drawer_for(name: str) -> Callable[[Path, Scene, Report], None]:
    """Check, before any work, that the plot can be drawn."""
    suffix = os.path.splitext(name)[1].lower()
    if suffix not in (".png", ".pdf", ".svg"):
        raise SettingError(f"--plot must end in .png, .pdf or .svg, and {name!r} does not.")
    if find_spec("matplotlib") is None:
        raise missing_extra("--plot", "Matplotlib", "plot")
    return partial(_draw, suffix[1:])


def _shown(channels: np.ndarray, rgb: bool) -> np.ndarray:
    """Colour as it is, and any other channels as their mean."""
    return np.moveaxis(channels[:3], 0, -1) if rgb else channels.mean(axis=0)


def _most_detailed_crop(overview: np.ndarray, step: int, shape: tuple[int, ...]) -> Box:
    """The crop, of a few tried, in which the result varies most from pixel to pixel."""
    gray = np.nan_to_num(overview if overview.ndim == 2 else overview.mean(axis=2))
    rows, columns = (min(CROP, max(side // 3, min(side, 16))) for side in shape)

    def activity(corner: tuple[int, int]) -> float:
        top, left = corner[0] // step, corner[1] // step
        part = gray[top : top + rows // step + 2, left : left + columns // step + 2]
        return float(sum(np.abs(np.diff(part, axis=axis)).sum() for axis in (0, 1)))

    tops, lefts = (np.linspace(0, room, 13, dtype=int) for room in (shape[0] - rows, shape[1] - columns))
    top, left = max(((y, x) for y in tops for x in lefts), key=activity)
    return slice(top, top + rows), slice(left, left + columns)


def _draw_pictures(axes: np.ndarray, scene: Scene, noise_region: Sequence[int] | None) -> None:
    from matplotlib.patches import Rectangle

    step = math.ceil(max(scene.shape) / OVERVIEW)
    everything = slice(None, None, step), slice(None, None, step)
    before, after = (_shown(view(everything), scene.rgb) for view in (scene.before, scene.after))
    # The result's own contrast, so that 12-bit data and dim microscopy show.
    visible, removed = after[np.isfinite(after)], (before - after)[np.isfinite(before - after)]
    black, white = np.percentile(visible, [0.1, 99.9]) if visible.size else (0, 1)
    black, white = (black, white) if white > black else (black - 0.5, black + 0.5)
    reach = 3 * float(removed.std()) if removed.size and removed.std() > 0 else 1e-3
    crop = _most_detailed_crop(after, step, scene.shape)
    close = [_shown(view(crop), scene.rgb) for view in (scene.before, scene.after)]
    views = {"": [before, after], ", close up": close}
    if scene.cuts:
        views[", across the planes"] = [_shown(cut, scene.rgb) for cut in scene.cuts]

    for row, (where, (noisy, clean)) in zip(axes, views.items(), strict=True):
        titles = f"Input{where}", f"Output{where}", f"Removed{where or f', from −{reach:.2g} to {reach:.2g}'}"
        panels = [*((own - black) / (white - black) for own in (noisy, clean)), 0.5 + (noisy - clean) / (2 * reach)]
        for axis, panel, title in zip(row, panels, titles, strict=True):
            smoothing = "nearest" if max(panel.shape) < 300 else "antialiased"
            axis.imshow(np.nan_to_num(panel, nan=0.5).clip(0, 1), cmap="gray", vmin=0, vmax=1, interpolation=smoothing)
            axis.set(title=title, xticks=[], yticks=[])
    for axis in axes[2:].flat:
        axis.set(aspect="auto", ylabel="plane")
    (top, bottom), (left, right) = ((span.start / step - 0.5, span.stop / step - 0.5) for span in crop)
    for axis in axes[0]:
        axis.add_patch(Rectangle((left, top), right - left, bottom - top, fill=False, color="orange"))
    if scene.put_back.max() > VISIBLE_SHARE:
        tint = np.dstack(np.broadcast_arrays(0.0, 0.8, 0.3, 0.6 * scene.put_back.clip(0, 1)))
        axes[0, 2].imshow(tint, extent=axes[0, 2].images[0].get_extent())
        axes[0, 2].set_xlabel("green: not taken for noise, and put back")
    if noise_region:
        x, y, width, height = (value / step for value in noise_region)
        axes[0, 0].add_patch(Rectangle((x - 0.5, y - 0.5), width, height, fill=False, color="cyan"))
        axes[0, 0].annotate("noise", (x, y), (3, -11), textcoords="offset points", color="cyan")


def _draw_curves(axes: np.ndarray, history: Sequence[Record], names: Sequence[str], tol: float) -> None:
    from matplotlib.ticker import MaxNLocator

    planes: dict[int, list[Record]] = {}
    for record in history:
        planes.setdefault(record.plane, []).append(record)
    chosen = list(planes)[:: math.ceil(len(planes) / MOST_CURVES) or 1]
    for plane in chosen:
        records = planes[plane]
        axes[0].plot([r.iteration for r in records], [r.energy for r in records], label=names[plane])
        moving = [r for r in records[1:] if r.rel_change > 0]  # The first u-update changes nothing.
        axes[1].plot([r.iteration for r in moving], [r.rel_change for r in moving])
    if any(record.rel_change > 0 for record in history if record.iteration > 1):
        axes[1].set_yscale("log")
    if tol > 0:
        axes[1].axhline(tol, color="gray", linestyle=":", label="--tol")
        axes[1].legend()
    if len(chosen) > 1:
        axes[0].legend(fontsize="x-small" if len(chosen) > 6 else "small")
    for axis, title in zip(axes, ("Energy", "Relative change"), strict=True):
        axis.set(title=title, xlabel="iteration")
        axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axis.grid(alpha=0.3)


def _draw(format: str, path: Path, scene: Scene, report: Report) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    heights = [4.2, 4.2, 2.6] if scene.cuts else [4.2, 4.2]
    figure = Figure(figsize=(15, sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), 4, height_ratios=heights)
    for unused in axes[2:, 3]:
        unused.remove()
    parameters = report["parameters"]
    _draw_pictures(axes[:, :3], scene, None if parameters.get("noise_from") else parameters.get("noise_region"))
    _draw_curves(axes[:2, 3], scene.history, scene.plane_names, parameters["tol"])
    name = display_name(os.path.basename(report["input"]))
    if scene.frames > 1:
        name += f", frame {scene.frame + 1} of {scene.frames}"
    rows = [f"{label}: {text}" for label, text in summary_rows(report, scene.channel)]
    lines = ["     ".join(part) for part in (rows[:1], rows[1:2], rows[2:]) if part]
    figure.suptitle("\n".join([name, *lines]), parse_math=False, fontsize=11)
    undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(format)
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "halm"}):
        warnings.simplefilter("ignore")  # Such as a letter of the file's name that the font lacks.
        figure.savefig(path, format=format, dpi=100, metadata=undated)
