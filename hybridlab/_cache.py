"""How models and builders avoid doing the same work twice."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
_MISSING = object()


class Cache(dict[Hashable, Any]):
    """The results of some functions. A key names its function, so that a cache can be pickled."""

    def once(self, key: Hashable, make: Callable[..., T], *arguments: Any) -> T:
        """Call a function, unless it has been called under the same `key`."""
        key = make.__qualname__, key
        result = self.get(key, _MISSING)
        if result is _MISSING:
            result = self[key] = make(*arguments)
        return result
