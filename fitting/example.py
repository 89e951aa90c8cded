"""A simulated picture, with its truth and what is known of its noise."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Example:
    noisy: np.ndarray  # (channels, rows, columns), with NaN where hidden.
    truth: np.ndarray
    kind: str = "gaussian"
    white: bool = False
    stains: bool = False
    gain: float = 0.0  # Poisson noise has the variance gain·(x − zero).
    zero: float = 0.0
    speckled: bool = False  # Whether the deviation is in proportion to x.
    valid: np.ndarray | None = None  # The part that counts: not padding, hidden, burnt out, or the air around a body.
    coarse: bool = False  # Whether it has coarse noise, or is a scene that could be taken for that.

    @property
    def is_clean(self) -> bool:
        return np.array_equal(self.noisy, self.truth)
