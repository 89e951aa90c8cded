"""Specks in a picture of two levels, such as a scanned page. They get the other level, and never a gray."""

import numpy as np

_AROUND = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]


def find_specks(planes: np.ndarray, levels: tuple[float, ...]) -> np.ndarray:
    """Flags for single pixels and pairs. A longer group may be a stroke, or the end of one."""
    alike = [own == planes for own in _neighbours(planes, np.nan)]
    counts = np.array(sum(own.astype(np.uint8) for own in alike))
    partners = sum(same * theirs for same, theirs in zip(alike, _neighbours(counts, 0), strict=True))
    return ((counts == 0) | ((counts == 1) & (partners == 1))) & ((planes == levels[0]) | (planes == levels[1]))


def _neighbours(planes: np.ndarray, outside: float) -> list[np.ndarray]:
    edged, (rows, columns) = np.pad(planes, ((0, 0), (1, 1), (1, 1)), constant_values=outside), planes.shape[1:]
    return [edged[:, y : y + rows, x : x + columns] for y, x in _AROUND]
