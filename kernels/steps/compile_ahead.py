"""Compile the two largest kernels, by calling them on no trails, so that a process can load them.

The arguments must have the types that the tracker gives, or the work is wasted.
"""

import numpy as np

from gatetrail.kernels.inference.chain import new_chain, posteriors
from gatetrail.kernels.model.hypotheses import EXPLANATION
from gatetrail.kernels.model.outages import OUTAGE
from gatetrail.kernels.model.tables import LANE, POOL, SITE, Tables
from gatetrail.kernels.records import PASSAGE, TRAIL, TrailStore, Watermarks
from gatetrail.kernels.steps.decode import decode_trails, new_decoded


def compile_ahead(learning: bool) -> None:
    """In the order in which they are needed. They share half their code, which is typed once."""
    pool, chain = np.zeros(1, POOL)[0], new_chain(0)
    tables = Tables(pool, np.zeros(0, SITE), np.zeros(0, LANE), np.zeros(0, OUTAGE))
    store = TrailStore(np.zeros(0, TRAIL), np.zeros(0, PASSAGE))
    if learning:
        posteriors(tables, store, 0, chain, 0.0, np.zeros(0, EXPLANATION), np.zeros(0, np.int64))
    chosen, hashes = np.zeros(0, np.int32), np.zeros(0, np.uint64)
    out = new_decoded(0, 0, np.zeros(0, bool))
    decode_trails(tables, hashes, store, chosen, hashes, Watermarks(0, 0, True), chain, out)
