"""Work on all cores. Arrow, numpy and the kernels let go of the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`, with results and errors in the same order, and only a few items in hand at once."""
    cores, source = os.cpu_count() or 1, iter(items)
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(cores) as threads:
        while True:
            try:
                pending.append(threads.submit(work, next(source)))
            except StopIteration:
                break
            except Exception:
                yield from map(Future.result, pending)
                raise
            if len(pending) > 2 * cores:
                yield pending.popleft().result()
        yield from map(Future.result, pending)
