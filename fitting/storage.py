"""What the fits share: their seed, and the form of a file of coefficients."""

from pathlib import Path

import numpy as np

SEED = 0


def save_coefficients(path: Path, values: dict[str, np.ndarray]) -> None:
    """As one record with a field for each name, which loads faster than an archive."""
    layout = [(name, value.dtype, value.shape) for name, value in sorted(values.items())]
    np.save(path, np.array(tuple(values[name] for name, *_ in layout), layout))
