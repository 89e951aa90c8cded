"""The finite differences of the paper's section 2.2, in any dimension, and the linear solve of its u-update."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.floating]  # (rows, columns), or (depth, rows, columns) for a volume.
Field = NDArray[np.floating]  # (axes, *a plane's shape): the part along each axis in turn.

# The distance hₖ between neighbours along each axis, in pixels. The fast solver also takes a volume's first entry
# as an array (depth, 1, 1), of the distance from each layer to the next. Layers infinitely far apart do not interact.
Spacing = tuple[Any, ...]
PIXELS: Spacing = (1.0, 1.0)
PLANE_BOUND = 8.0  # See `Grid.bound`.


class Grid(NamedTuple):
    periodic: bool
    spacing: Spacing = PIXELS

    @property
    def bound(self) -> Any:
        """4 Σ 1/hₖ², which bounds ‖Δ‖ = ‖∇‖², and is 8 on a plane. Each layer has its own if their distances vary."""
        if self.spacing is PIXELS:
            return PLANE_BOUND
        return sum(2 / h**2 + 2 / (np.roll(h, 1) if np.ndim(h) else h) ** 2 for h in self.spacing)


def _per_unit(field: Field, grid: Grid) -> Field:
    """Each part divided by its hₖ."""
    if grid.spacing is PIXELS:
        return field
    return np.stack([part / h for part, h in zip(field, grid.spacing, strict=True)], dtype=field.dtype)


def gradient(u: Plane, grid: Grid) -> Field:
    """∇u by forward differences. Under Neumann boundaries the difference across the border is 0."""
    result = np.empty((u.ndim, *u.shape), u.dtype)
    for axis, part in enumerate(result):
        values, out = u.swapaxes(0, axis), part.swapaxes(0, axis)
        np.subtract(values[1:], values[:-1], out=out[:-1])
        out[-1] = values[0] - values[-1] if grid.periodic else 0
    return _per_unit(result, grid)


def divergence(p: Field, grid: Grid) -> Plane:
    """div p = −∇ᵀp, by backward differences.

    The curvature div n uses this too, so under Neumann boundaries a level line pays for running along the
    border as if it bent there.
    """
    result = np.zeros(p.shape[1:], p.dtype)
    for axis, part in enumerate(_per_unit(p, grid)):
        flux, out = part.swapaxes(0, axis), result.swapaxes(0, axis)
        out[:-1] += flux[:-1]
        out[1:] -= flux[:-1]
        if grid.periodic:
            out[-1] += flux[-1]
            out[0] -= flux[-1]
    return result


def solve_screened_poisson(right: Plane, alpha: float, grid: Grid) -> Plane:
    """Solve (I − αΔ) u = right exactly: Fourier modes diagonalise a periodic Δ, cosines a Neumann one."""
    symbol = np.ones((), right.dtype)
    for side, h in zip(right.shape, grid.spacing, strict=True):
        angles = 2 * np.pi * np.arange(side) / (side if grid.periodic else 2 * side)
        symbol = np.add.outer(symbol, (alpha / h**2 * (2 - 2 * np.cos(angles))).astype(right.dtype))
    if grid.periodic:
        half = symbol[..., : right.shape[-1] // 2 + 1]
        return np.fft.irfftn(np.fft.rfftn(right) / half, right.shape, range(right.ndim))

    from scipy.fft import dctn, idctn

    return idctn(dctn(right) / symbol)


def solve_weighted(right: Plane, weights: Plane, alpha: float, grid: Grid, start: Plane) -> Plane:
    """Solve (W − αΔ) u = right, for W = diag(weights), by conjugate gradients with Jacobi's preconditioner.

    Every step from `start` lowers the energy. It stops when the residual is 10⁻⁴ of the first one, or is rounding.
    """
    diagonal = weights + grid.bound / 2 * alpha

    def apply(u: Plane) -> Plane:
        return weights * u - alpha * divergence(gradient(u, grid), grid)

    u, residual = start.copy(), right - apply(start)
    direction = residual / diagonal
    size = np.vdot(residual, direction)
    enough = max(1e-8 * size, 1e-28 * np.vdot(right, right / diagonal))
    for _ in range(u.size):
        if not size > enough:
            break
        product = apply(direction)
        step = size / np.vdot(direction, product)
        u += step * direction
        residual -= step * product
        scaled = residual / diagonal
        size, previous = np.vdot(residual, scaled), size
        direction = scaled + size / previous * direction
    return u
