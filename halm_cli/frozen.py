"""Frozen dataclasses that are quick to define.

`dataclass(frozen=True)` compiles six methods for each class, and every start of halm would pay for them. Here all
classes share one of each. `replace`, `fields` and `asdict` work as on any dataclass.
"""

from dataclasses import MISSING, FrozenInstanceError, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

if TYPE_CHECKING:
    from typing_extensions import dataclass_transform
else:

    def dataclass_transform(**_: object) -> Any:
        return lambda kind: kind


@dataclass_transform(frozen_default=True)
class Frozen:
    """A subclass declares its fields as a dataclass does. All instances share its defaults."""

    _defaults: ClassVar[dict[str, Any]]  # For each field, in order. MISSING if it has none.

    def __init_subclass__(cls) -> None:
        cls.__doc__ = cls.__doc__ or cls.__name__  # Or `dataclass` takes the time to write one.
        declared: Any = dataclass(init=False, repr=False, eq=False)(cls)
        cls._defaults = {own.name: own.default for own in fields(declared)}

    def __init__(self, *values: object, **named: object) -> None:
        given = dict(zip(self._defaults, values, strict=False), **named)
        own = self._defaults | given
        fits = len(given) == len(values) + len(named) and len(own) == len(self._defaults)
        if not fits or id(MISSING) in map(id, own.values()):
            raise TypeError(f"{type(self).__name__} takes {', '.join(self._defaults)}.")
        vars(self).update(own)
        self.__post_init__()

    def __post_init__(self) -> None:
        """A subclass may check its values here."""

    def _values(self) -> tuple[object, ...]:
        return tuple(map(vars(self).get, self._defaults))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and type(other) is type(self) and self._values() == other._values()

    def __hash__(self) -> int:
        return hash(self._values())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in self._defaults)})"

    def __setattr__(self, name: str, value: object) -> None:
        if name in self._defaults:
            raise FrozenInstanceError(f"cannot assign to field {name!r}")
        super().__setattr__(name, value)
