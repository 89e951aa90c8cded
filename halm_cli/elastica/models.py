"""The curvature models φ of the paper's section 4.

docs/architecture.md says how to add one.
"""

import math
import numbers
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Protocol

import numpy as np

from halm_cli.elastica.operators import Plane
from halm_cli.errors import SettingError
from halm_cli.frozen import Frozen


class CurvatureWeight(Protocol):
    """All that the paper's algorithm needs of a model, but for the proved step."""

    def weight(self, kappa: Plane) -> Plane: ...

    def slope(self, kappa: Plane) -> Plane: ...


def checked_weight(model: Any, needs_lipschitz: bool) -> Any:
    """A caller's own model."""
    if isinstance(model, type) or not all(callable(getattr(model, name, None)) for name in ("weight", "slope")):
        raise SettingError(f"model must be a name, or an object with the methods weight and slope, not {model!r}.")
    if needs_lipschitz and not isinstance(getattr(model, "lipschitz", None), numbers.Real):
        raise SettingError('tau="auto" needs the greatest φ″ as the number model.lipschitz. Add that, or give a step.')
    return model


class Model(Frozen, ABC):
    """The cost φ(κ) of a unit length of level line with curvature κ."""

    ROOT: ClassVar[int] = 1  # φ grows as this root of a and b together.

    a: float
    b: float

    @abstractmethod
    def weight(self, kappa: Plane) -> Plane:
        """φ(κ)."""

    @abstractmethod
    def slope(self, kappa: Plane) -> Plane:
        """φ′(κ)."""

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """L = max φ″."""

    @staticmethod
    def coefficients(length: float, bending: float) -> tuple[float, float]:
        """The a and b that make φ(0) about `length` and φ(1) about `length + bending`."""
        return length, bending


class Elastica(Model):
    """φ = a + bκ²."""

    def weight(self, kappa: Plane) -> Plane:
        return self.a + self.b * kappa**2

    def slope(self, kappa: Plane) -> Plane:
        return 2 * self.b * kappa

    @property
    def lipschitz(self) -> float:
        return 2 * self.b


class RotationVariation(Model):
    """φ = √(a + bκ²). It has a corner at κ = 0 when a = 0; the slope there is taken as 0."""

    ROOT = 2

    def weight(self, kappa: Plane) -> Plane:
        return np.sqrt(self.a + self.b * kappa**2)

    def slope(self, kappa: Plane) -> Plane:
        return self.b * kappa / np.maximum(self.weight(kappa), 1e-30)

    @property
    def lipschitz(self) -> float:
        if self.a == 0:
            return math.inf if self.b else 0.0
        return self.b / math.sqrt(self.a)

    @staticmethod
    def coefficients(length: float, bending: float) -> tuple[float, float]:
        return length**2, (length + bending) ** 2 - length**2


class AbsoluteCurvature(Model):
    """φ = a + b√(κ² + ε²): the paper's a + b|κ|, smoothed so that its convergence theorem applies."""

    EPSILON = 0.1  # Bends wider than 1/ε pixels count as quadratic.

    def weight(self, kappa: Plane) -> Plane:
        return self.a + self.b * np.sqrt(kappa**2 + self.EPSILON**2)

    def slope(self, kappa: Plane) -> Plane:
        return self.b * kappa / np.sqrt(kappa**2 + self.EPSILON**2)

    @property
    def lipschitz(self) -> float:
        return self.b / self.EPSILON


MODELS: dict[str, type[Model]] = {"elastica": Elastica, "trv": RotationVariation, "tac": AbsoluteCurvature}
