"""Nearly all batches need no routing. Their readings are prepared for all partitions at once.

A step's cost at a steady pace is that of its calls to Arrow and numpy, not that of its readings.
"""

from collections.abc import Mapping

import numpy as np

from gatetrail.schemas.internal import Plan
from gatetrail.streams.tracker.arrays import one_array
from gatetrail.streams.tracker.columns import reading_rows
from gatetrail.streams.tracker.names import Locations, partitions_of
from gatetrail.streams.tracker.tracker import Input
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.routing import decode_batches
from gatetrail.streams.worker.transport import Batch


def prepare_ordinary(
    batches: Mapping[int, Batch], admission: Admission, plan: Plan, locations: Locations
) -> None:
    """Decode some batches, and give each its `ordinary` input if it has one.

    It has if all its messages are valid readings of its own assets, and none is a worker's copy.
    """
    batches = {number: batch for number, batch in batches.items() if batch.messages}
    if not (decoded := decode_batches(batches.values(), admission, plan.rules)):
        return
    sizes = [len(batch.messages) for batch in batches.values()]
    table, read_from = decoded.table, np.repeat(list(batches), sizes)[decoded.rows]
    assets = one_array(table["asset"])
    own = admission.only.keeps(assets) & (partitions_of(assets, plan.partitions) == read_from)
    counts = np.bincount(read_from[own], minlength=plan.partitions).tolist()
    ordinary = {
        number: batch
        for number, batch in batches.items()
        if counts[number] == len(batch.messages) and not _has_headers(batch)
    }
    if len(ordinary) < len(batches):
        table = table.filter(np.isin(read_from, list(ordinary)))
        assets = one_array(table["asset"])
    rows, start = reading_rows(admission.locate(table, plan.rules), locations), 0
    for number, batch in ordinary.items():
        end = start + len(batch.messages)
        batch.ordinary, start = Input(number, assets[start:end], rows[start:end]), end


def _has_headers(batch: Batch) -> bool:
    return any(map(type(batch.messages[0]).headers, batch.messages))
