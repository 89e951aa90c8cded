"""Mixing channels into planes. Joint colour rotates red, green and blue to luminance and two chrominances."""

import numpy as np

from halm_cli.kernel import in_kernel, kernel, uses_kernel

OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def mix(matrix: np.ndarray | None, planes: np.ndarray) -> np.ndarray:
    """Apply a matrix, if any, along the first axis."""
    if matrix is None:
        return planes
    matrix = np.ascontiguousarray(matrix, planes.dtype)
    if matrix.shape != (3, 3):
        return np.tensordot(matrix, planes, 1)
    if not uses_kernel(planes):
        return np.einsum("pc,c...->p...", matrix, planes, order="C")
    return in_kernel(kernel.mix, planes, matrix)


def blend(first: np.ndarray, second: np.ndarray, share: float) -> np.ndarray:
    """That share of the way from the first to the second."""
    if uses_kernel(first, second):
        return in_kernel(kernel.blend, first, np.ascontiguousarray(second), share)
    return first + share * (second - first)


def unmixing(matrix: np.ndarray | None) -> np.ndarray | None:
    """The way back. A matrix that drops components has orthonormal rows."""
    return None if matrix is None else np.linalg.inv(matrix) if len(matrix) == len(matrix.T) else matrix.T


def principal_axes(colours: np.ndarray) -> np.ndarray:
    """The rotation whose first plane holds most of how these colours, (3, n) with NaN where unknown, differ.

    In a photograph it is close to OPPONENT. An edge between two colours lies in the first plane alone.
    """
    known = colours[:, ~np.isnan(colours).any(axis=0)].astype(np.float64)
    centred = known - known.sum(axis=1, keepdims=True) / max(known.shape[1], 1)
    axes = np.linalg.eigh(np.einsum("in,jn->ij", centred, centred))[1].T[::-1]
    return axes * np.where(np.einsum("ij,ij->i", axes, OPPONENT) < 0, -1, 1)[:, None]
