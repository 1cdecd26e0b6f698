"""A time limit that every QP honours, however deeply it is nested."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from time import perf_counter

SECONDS_PER_PRODUCT = 4e-10  # roughly, for a multiplication inside a solver

_deadline = ContextVar("deadline", default=inf)


class OutOfTime(BaseException):
    """The time limit has passed. Like Ctrl-C, this passes through ``except Exception``."""


@contextmanager
def limited(seconds: float) -> Iterator[None]:
    """Make `remaining` raise once `seconds` have passed."""
    token = _deadline.set(min(_deadline.get(), perf_counter() + seconds))
    try:
        yield
    finally:
        _deadline.reset(token)


def remaining() -> float:
    """Return the seconds left, or raise `OutOfTime`."""
    seconds = _deadline.get() - perf_counter()
    if seconds <= 0:
        raise OutOfTime
    return seconds
