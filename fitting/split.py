"""Which pictures may be fitted to: those under free licences. All others are held out, and give published figures.

SIDD is split by scene, so that no held-out picture shows anything that was fitted to. The scenes of real/phone recur
in it, and are held out there too.
"""

from pathlib import Path

SIDD_SHOTS = (1, 3, 5, 7, 9, 11, 13, 15, 21, 23, 25)  # Four scenes, each under several cameras or lights.


def is_fitted(data: Path, path: Path) -> bool:
    parts = path.relative_to(data).parts
    if parts[:2] == ("real", "sidd"):
        return int(path.stem.split("_")[0]) in SIDD_SHOTS
    return parts[0] == "free"


def paths(data: Path, folder: str, fitted: bool) -> list[Path]:
    return [path for path in sorted((data / folder).iterdir()) if is_fitted(data, path) == fitted]
