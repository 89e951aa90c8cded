"""Indices ↔ colours. Bilevel and 2- or 4-bit gray are palettes too: evenly spaced grays."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from halm_cli.files.common.bands import bands_of
from halm_cli.image.frame import Frame


class Palette:
    """A table of 8-bit colours, shaped (N,) for gray or (N, S) for gray+alpha, RGB and RGBA."""

    def __init__(self, table: np.ndarray) -> None:
        self.table = table

    @classmethod
    def of_grays(cls, bits: int) -> "Palette":
        return cls(np.linspace(0, 255, 2**bits).round().astype(np.uint8))

    @classmethod
    def of_colours(cls, rgb: np.ndarray, alpha: np.ndarray | None = None, *, keep_rgb: bool) -> "Palette":
        """A table with only grays gives a gray picture, unless `keep_rgb` (it has an RGB profile)."""
        table = rgb if keep_rgb or (rgb != rgb[:, :1]).any() else rgb[:, 0]
        return cls(table if alpha is None else np.column_stack([table, alpha]))

    def frame(self, height: int, width: int) -> Frame:
        samples = self.table[0].size
        shape = (height, width, *self.table.shape[1:])
        return Frame(shape, np.dtype(np.uint8), rgb=samples >= 3, alpha=samples in (2, 4))

    def colours(self, indices: np.ndarray) -> np.ndarray:
        if indices.max() >= len(self.table):
            raise ValueError("a pixel lies outside the palette")
        pixels = np.empty(indices.shape + self.table.shape[1:], np.uint8)
        for band in bands_of(indices):
            pixels[band] = self.table.take(indices[band], axis=0)
        return pixels

    def indices(self, pixels: np.ndarray) -> np.ndarray | None:
        """The inverse of `colours`, or None if a pixel is not in the table."""
        known, first = np.unique(_keys(self.table[None])[0], return_index=True)
        indices = np.empty(pixels.shape[:2], np.min_scalar_type(len(self.table) - 1))
        for band in bands_of(pixels):
            keys = _keys(pixels[band])
            places = np.searchsorted(known, keys).clip(max=len(known) - 1)
            if (known[places] != keys).any():
                return None
            indices[band] = first[places]
        return indices


def _keys(pixels: np.ndarray) -> np.ndarray:
    """One integer per pixel."""
    keys = np.zeros(pixels.shape[:2], np.uint32)
    for sample in np.moveaxis(np.atleast_3d(pixels), 2, 0):
        keys = keys << 8 | sample
    return keys


@contextmanager
def look_ahead(
    frames: Iterable[np.ndarray], fits: Callable[[int, np.ndarray], bool], folder: Path
) -> Iterator[tuple[bool, Iterator[np.ndarray]]]:
    """Whether every frame of a stack `fits` its palette, and the frames again. They wait on disk."""
    import tempfile

    with tempfile.TemporaryFile(dir=folder) as spool:
        all_fit, count = True, 0
        for pixels in frames:
            all_fit = all_fit and fits(count, pixels)
            np.save(spool, pixels)
            count += 1
        spool.seek(0)
        yield all_fit, (np.load(spool) for _ in range(count))
