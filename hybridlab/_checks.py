"""Checks of the user's input, shared by every part of the module."""

from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
T = TypeVar("T")

MAX_HORIZON = 10_000


def array(value: Any, name: str, ndim: int | None = None, remedy: str = "") -> Array:
    """Return a read-only copy of `value` as finite floats, with `ndim` axes.

    The error for an entry that is not finite ends with the `remedy`.
    """
    if hasattr(value, "toarray"):  # a sparse matrix
        value = value.toarray()
    try:
        if np.iscomplexobj(value):
            raise ValueError("it has complex entries")
        result = np.array(value, dtype=float, order="C", ndmin=ndim or 0)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if ndim is not None and result.ndim != ndim:
        kind = ("a number", "a vector", "a matrix")[ndim]
        raise ValueError(f"{name} must be {kind}, but has shape {result.shape}")
    if not np.isfinite(result).all():
        raise ValueError(f"{name} must be finite, but holds NaN, None or infinity{remedy}")
    return read_only(result)


def read_only(value: T) -> T:
    """Lock an array, or those in nested tuples, so that it can be handed out and shared."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple):
        for part in value:
            read_only(part)
    return value


def vector(value: Any, name: str, size: int, remedy: str = "") -> Array:
    """Return `value`, which may be a column or a row, as a read-only vector of `size` entries."""
    result = array(value, name, remedy=remedy)
    if np.atleast_2d(result).shape not in ((size, 1), (1, size)):
        raise ValueError(f"{name} must have {size} entries, but has shape {result.shape}")
    return result.reshape(size)


def count(value: Any, name: str, least: int = 0, most: float = np.inf) -> int:
    """Return `value` as a whole number within limits."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = float(value)
    if not number.is_integer() or not least <= number <= most:
        limits = f"of at least {least}" if most == np.inf else f"from {least} to {most:,}"
        raise ValueError(f"{name} must be a whole number {limits}, not {value!r}")
    return int(number)


def amount(value: Any, name: str) -> float:
    """Return `value` as a float that is not negative."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not float(value) >= 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}")
    return float(value)


def price(value: Any, name: str) -> float:
    """Return `value` as a finite float that is not negative."""
    return float(array(amount(value, name), name))


def instance(value: Any, kind: type, name: str) -> None:
    """Refuse a value of the wrong type."""
    if not isinstance(value, kind):
        article = "an" if kind.__name__[0] in "AEIOU" else "a"
        raise TypeError(f"{name} must be {article} {kind.__name__}, not {type(value).__name__}")


def function(value: Any, name: str, of: str) -> None:
    """Refuse an optional argument that cannot be called."""
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function of {of}, not {type(value).__name__}")


def choice(value: Any, options: Any, name: str) -> None:
    """Refuse a value that is not one of `options`."""
    if value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")


class Frozen:
    """A value whose attributes are set once, by `_set`."""

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        read_only(tuple(attributes.values()))  # pickling and copying make arrays writeable
        self._set(**attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable: build a new one")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
