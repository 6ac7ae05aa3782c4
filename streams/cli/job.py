"""How the process is set up for a command that goes through files once and ends."""

import atexit
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 500_000


@contextmanager
def file_job() -> Iterator[None]:
    """Collect garbage seldom, and let SIGTERM unwind, so that no draft of an output is left."""
    # Imports make objects that all stay: searching them took a quarter of a short run.
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    handler = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, handler)
        gc.set_threshold(*thresholds)
