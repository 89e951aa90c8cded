"""The stages of the fit. The colour network starts from the finished gray one."""

from pathlib import Path
from typing import NamedTuple

EXAMPLES = {1: 4000, 3: 2600}  # For each number of planes.


class Stage(NamedTuple):
    name: str
    planes: int
    steps: int
    batch: int = 16  # Crops in each step.
    after: "Stage | None" = None

    def state_in(self, work: Path) -> Path:
        return work / f"{self.name}.pt"


GRAY = Stage("gray", 1, 15_000, 32)
STAGES = GRAY, Stage("colour", 3, 11_000, 24, GRAY)
