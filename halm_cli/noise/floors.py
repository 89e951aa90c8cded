"""The noise floor: a quick figure that tells whether the frames of a stack have the same noise."""

import numpy as np

from halm_cli.image.frame import Frame
from halm_cli.image.holes import filled
from halm_cli.noise.local import block_powers
from halm_cli.noise.survey import MOST_FRAMES, as_patches, frame_windows, quantile

STEADY = 1.5  # Floors within this factor are alike. They are variances.
LASTING = 3  # Frames. A shorter change may be a flash, or a key frame of compressed video.


def noise_floors(patches: np.ndarray) -> np.ndarray:
    """Each channel's fine detail in its flatter blocks. It is 0 in a blank channel."""
    hidden = np.isnan(patches)
    fine = block_powers(filled(patches, hidden), hidden)[..., 4:].sum(axis=-1)
    return np.array([quantile(each[each > 0], 0.2) if each.any() else 0.0 for each in fine])


def usual_floors(patches: np.ndarray, frames: int) -> np.ndarray:
    """The median over the sampled frames. If they differ widely it is 0, so that no frame with noise is like it."""
    parts = np.array_split(patches, min(frames, MOST_FRAMES, patches.shape[1]), axis=1)
    floors = np.sort([noise_floors(part) for part in parts], axis=0)
    low, median, high = floors[[len(floors) // 4, len(floors) // 2, -1 - len(floors) // 4]]
    return np.where(high <= STEADY * low, median, 0)


def is_steady(floors: np.ndarray, usual: np.ndarray) -> bool:
    return bool(np.all((floors == 0) | (floors <= STEADY * usual) & (usual <= STEADY * floors)))


def frame_floor(pixels: np.ndarray, frame: Frame) -> float:
    """That of its first channel, in stored values."""
    return noise_floors(as_patches([pixels[box] for box in frame_windows(frame)], frame).astype(np.float32))[0]


def lasting_jumps(floors: list[float]) -> list[int]:
    """The frames from which on the floor is plainly higher or lower than before."""
    sides = ((k, floors[k - LASTING : k], floors[k : k + LASTING]) for k in range(LASTING, len(floors) - LASTING + 1))
    return [k for k, old, new in sides if min(old) > STEADY * max(new) or min(new) > STEADY * max(old)]
