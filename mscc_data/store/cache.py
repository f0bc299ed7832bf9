"""A least-recently-used (LRU) cache that is limited by the total size of its values."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """A cache of the most recently used values, which threads may share.

    The most recent value is always kept, even if it alone exceeds the capacity.

    Parameters
    ----------
    capacity
        The largest total size of the values, in the unit of `size_of`.
    size_of
        A function that gives the size of a value, for example in bytes.
    """

    def __init__(self, capacity: int, size_of: Callable[[Value], int]) -> None:
        self._capacity = capacity
        self._size_of = size_of
        self._values: OrderedDict[Hashable, Value] = OrderedDict()
        self._total_size = 0
        self._lock = threading.Lock()

    def get(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return the cached value for `key`. If there is none, call `compute` and cache that."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = compute()  # Outside the lock, so that several threads can compute at once.
        with self._lock:
            if key not in self._values:
                self._values[key] = value
                self._total_size += self._size_of(value)
            while self._total_size > self._capacity and len(self._values) > 1:
                _, oldest_value = self._values.popitem(last=False)
                self._total_size -= self._size_of(oldest_value)
        return value
