"""Turn a volume so that its voxels pair up with those of another, where both say where they lie in space."""

import io
from dataclasses import replace
from itertools import product

import numpy as np

from halm_cli.errors import FileError
from halm_cli.files.common.picture import Input, Picture
from halm_cli.image.axes import Stack

_TOLERANCE = 0.1  # In voxels.


def on_grid_of(picture: Picture, other: Picture) -> Picture:
    """`picture`, with its axes flipped and swapped into those of `other`. Any other difference is refused.

    A single slice may lie at any depth, as it serves as the mask of every slice.
    """
    if picture.affine is None or other.affine is None:
        return picture
    own, theirs = _sides(picture), _sides(other)
    # From the other's voxel (x, y, z, 1) to this one's.
    found = np.linalg.solve(picture.affine, other.affine)[:3]
    if own[2] == 1 and np.abs(found[2, :2]).max() * max(theirs) < _TOLERANCE:
        found[:, 2], found[2, 3], theirs = (0, 0, 1), 0, (*theirs[:2], 1)
    turn = np.rint(found[:, :3])
    axes, flips = np.abs(turn).argmax(axis=0).tolist(), turn.sum(axis=1) < 0
    wanted = np.column_stack([turn, flips * np.subtract(own, 1)])
    corners = np.array(list(product(*((0, side - 1) for side in theirs), [1]))).T
    is_turn = np.array_equal(turn @ turn.T, np.eye(3)) and tuple(own[axis] for axis in axes) == theirs
    if not is_turn or np.abs((found - wanted) @ corners).max() > _TOLERANCE:
        sizes = ["×".join(map(str, _sides(each))) for each in (picture, other)]
        detail = f", of {sizes[0]} and {sizes[1]} voxels" if sizes[0] != sizes[1] else ""
        raise FileError(
            f"{picture.name} and {other.name} lie on different grids in space{detail}. Resample the first "
            "onto the second, as with 3D Slicer or nilearn's resample_to_img, or correct its affine."
        )
    return picture if np.array_equal(turn, np.eye(3)) else _Turned(picture, axes, flips.tolist())


def _volumes(stack: Stack) -> np.ndarray:
    """Its frames, with Z as the last axis."""
    return np.moveaxis(stack.frames, stack.axes.index("Z"), -1) if "Z" in stack.axes else stack.frames[..., None]


def _sides(picture: Picture) -> tuple[int, ...]:
    """Along x, y and z."""
    return *picture.frames[0].shape[1::-1], _volumes(picture.stacks[0]).shape[-1]


class _Turned(Picture):
    """`axes` names the stored axis that becomes x, y and z. `flips` tells which stored axes run backwards."""

    format = "turned"

    def __init__(self, picture: Picture, axes: list[int], flips: list[bool]) -> None:
        super().__init__(Input(io.BytesIO(), picture.name, 0, None, "", False))
        (stack,), (width, height, self._depth) = picture.stacks, (_sides(picture)[axis] for axis in axes)
        volumes = _volumes(stack)
        self._picture, self._axes, self._flips = picture, axes, flips
        self._rows = volumes.reshape(-1, volumes.shape[-1]).tolist()
        self._kept: tuple[list[int], np.ndarray] | None = None
        firsts = [row[0] for row in self._rows for _ in range(self._depth)]
        shape = (height, width, *picture.frames[0].shape[2:])
        self.frames = [replace(picture.frames[first], shape=shape) for first in firsts]
        self.calibrations = picture.calibrations and [picture.calibrations[first] for first in firsts]
        self.stack_shape = (*volumes.shape[:-1], self._depth)
        self._one_stack = Stack.of(self.stack_shape, stack.axes.replace("Z", "") + "Z")

    def _decode(self, index: int) -> np.ndarray:
        """A whole volume is held only if the new slices cut across the stored ones."""
        row, z = self._rows[index // self._depth][:: -1 if self._flips[2] else 1], index % self._depth
        if self._axes[2] == 2:
            row, z = [row[z]], 0
        if self._kept is None or self._kept[0] != row:
            self._kept = row, np.stack([self._picture.read(number) for number in row])
        volume = np.flip(self._kept[1], tuple(2 - axis for axis in (0, 1) if self._flips[axis]))
        return np.moveaxis(volume, [2 - axis for axis in self._axes], [2, 1, 0])[z].copy()
