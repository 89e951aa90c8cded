"""The stages of the fit. The two last ones both start from the first, and can run side by side."""

from pathlib import Path
from typing import NamedTuple

EXAMPLES = {1: 4000, 3: 2600}  # For each number of planes.


class Stage(NamedTuple):
    name: str
    planes: int
    steps: int
    batch: int = 16  # Crops in each step.
    after: "Stage | None" = None

    @property
    def is_last(self) -> bool:
        """Then its rate of learning falls to 0, and its network is shipped."""
        return self.after is not None

    def state_in(self, work: Path) -> Path:
        return work / f"{self.name}.pt"


COMMON = Stage("common", 1, 18_000)
STAGES = COMMON, Stage("gray", 1, 21_000, 32, COMMON), Stage("colour", 3, 15_000, 24, COMMON)
