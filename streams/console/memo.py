"""Results that are costly to work out from a ledger that keeps changing."""

import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from threading import RLock
from typing import Any, NamedTuple, TypeVar

from gatetrail.streams.ledger import Ledger

MOST_KEPT = 32
REST = 10  # A result is reused for this many times as long as it took, however much has changed.
QUICK_S = 0.25  # One that took less is never out of date.
Result = TypeVar("Result")


class _Kept(NamedTuple):
    result: Any
    version: int
    until: float


class Memo:
    """One is worked out at a time, so that looking ahead cannot starve the ledger."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, _Kept] = OrderedDict()
        self._working = RLock()

    def get(self, ledger: Ledger, key: Hashable, work: Callable[[], Result]) -> Result:
        """What `work` gave for this key, or gives now."""
        with self._working:
            kept, version, began = self._kept.get(key), ledger.changes, time.monotonic()
            if kept is None or (kept.version != version and began >= kept.until):
                result = work()
                took = time.monotonic() - began
                self._kept[key] = kept = _Kept(
                    result, version, began + REST * took * (took > QUICK_S)
                )
            self._kept.move_to_end(key)
            if len(self._kept) > MOST_KEPT:
                self._kept.popitem(last=False)
            return kept.result
