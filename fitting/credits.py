"""The credits that ship beside the coefficients, from the list that comes with the free pictures."""

import csv
from collections import defaultdict
from pathlib import Path

from benchmarks.common import table

from .split import paths

HEAD = """# Credits for the coefficients

The networks in `noise/coefficients.npy` and `polish/*.npy` were fitted to simulations and to the pictures below, which
were shrunk, cropped and given simulated noise. The coefficients hold no picture. `make fit` writes this list.

"""
SIDD = "Smartphone Image Denoising Dataset (SIDD)", "MIT", "Abdelhamed, Lin and Brown, 2018"


def credits_for(data: Path) -> str:
    authors = defaultdict(list)
    with open(data / "free/CREDITS.csv", newline="", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            authors[row["source_repository"], row["licence"]].append(row["author"])
    rows = [
        (source, licence, "; ".join(sorted(set(filter(None, names)))) or None, len(names))
        for (source, licence), names in sorted(authors.items())
    ]
    rows.append((*SIDD, len(paths(data, "real/sidd/noisy", fitted=True))))
    return HEAD + table(("Source", "Licence", "Authors", "Pictures"), rows)
