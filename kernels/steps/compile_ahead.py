"""Compile the two largest kernels, by calling them on no trails, so that a process can load them.

The arguments must have the types that the tracker gives, or the work is wasted.
"""

import gc
import os
from typing import Any, NoReturn, cast

import numpy as np
from numba import typeof

from gatetrail.kernels.inference.chain import build_chain, new_chain, posteriors
from gatetrail.kernels.model.hypotheses import EXPLANATION
from gatetrail.kernels.model.outages import OUTAGE
from gatetrail.kernels.model.tables import LANE, POOL, SITE, Tables
from gatetrail.kernels.records import PASSAGE, TRAIL, TrailStore, Watermarks
from gatetrail.kernels.steps.decode import decode_trails, new_decoded

_CHAIN, _STORE = new_chain(0), TrailStore(np.zeros(0, TRAIL), np.zeros(0, PASSAGE))
_TABLES = Tables(np.zeros(1, POOL)[0], np.zeros(0, SITE), np.zeros(0, LANE), np.zeros(0, OUTAGE))


def compile_ahead(learning: bool) -> NoReturn:
    """All that a helper process does. It forks once the code that both kernels call is typed."""
    gc.disable()
    learning = learning and cast(Any, posteriors)._cache.is_empty()
    if learning:
        arguments = _TABLES, np.zeros(1, TRAIL)[0], _STORE.passages, 0, _CHAIN
        cast(Any, build_chain).get_call_template(tuple(map(typeof, arguments)), {})
        if not os.fork():
            compile_learning()
            os._exit(0)
    compile_decoding()
    if learning:
        os.wait()
    os._exit(0)  # Python would first free the compiler's millions of objects.


def compile_learning() -> None:
    """Compile `posteriors`."""
    posteriors(_TABLES, _STORE, 0, _CHAIN, 0.0, np.zeros(0, EXPLANATION), np.zeros(0, np.int64))


def compile_decoding() -> None:
    """Compile `decode_trails`."""
    chosen, hashes = np.zeros(0, np.int32), np.zeros(0, np.uint64)
    marks, out = Watermarks(0, 0, True), new_decoded(0, 0, np.zeros(0, bool))
    decode_trails(_TABLES, hashes, _STORE, chosen, hashes, marks, _CHAIN, out)
