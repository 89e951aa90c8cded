"""The size of each network, and how much it is fitted to."""

from collections.abc import Callable
from typing import NamedTuple

from halm_cli.noise.network import WIDTHS
from halm_cli.noise.removed import CLUES

from . import targets
from .check_rows import check_rows


class Design(NamedTuple):
    rows_of: Callable[..., targets.Rows | None]  # From the data's folder and a seed.
    examples: int
    width: int
    depth: int
    outputs: int
    epochs: int
    batch: int
    decay: float
    jitter: float = 0.0  # Noise on the inputs, against overfitting.
    fits: int = 1  # Their mean is taken, as single fits differ by chance.
    start: float = 0.0  # About what the outputs are before the fit.


# In the order of fitting, as the later ones see what the first one reads.
DESIGNS = {
    "reading": Design(targets.reading_rows, 200_000, 176, 4, sum(WIDTHS), 44, 512, 0.2),
    "local": Design(targets.local_rows, 12_000, 32, 1, 1, 20, 512, 0.01),
    "tuning": Design(targets.tuning_rows, 24_000, 40, 2, 3, 80, 256, 0.2, jitter=0.03, fits=4),
    "check": Design(check_rows, 40_000, 48, 1, CLUES + 1, 20, 48, 0.05, start=-3),
}
