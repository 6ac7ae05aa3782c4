"""What the workers have published, as a repair compares it: a bucket of assets at a time."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from gatetrail.schemas.internal import SavedAlerts, SavedStays
from gatetrail.schemas.messages import Alert
from gatetrail.schemas.tables import STAYS
from gatetrail.streams.control.old_alerts import WORKERS_KINDS
from gatetrail.streams.control.spool import Spool
from gatetrail.streams.kafka.locations import decode_events
from gatetrail.streams.tracker.alerts import OpenAlerts
from gatetrail.streams.tracker.arrays import one_array
from gatetrail.streams.tracker.names import partitions_of
from gatetrail.streams.trail import fold_onto


class Published:
    """What a savepoint holds of it, and the events and alerts since. Stays wait on disk."""

    def __init__(self, buckets: int) -> None:
        self._buckets, self._stays, self._events = buckets, Spool(), Spool()
        self.alerts: defaultdict[int, OpenAlerts] = defaultdict(OpenAlerts)  # by partition

    def add_saved(self, message: SavedStays | SavedAlerts) -> None:
        """Take in a message of a savepoint."""
        if isinstance(message, SavedAlerts):
            self.alerts[message.partition].note(message.alerts)
            return
        stays = _unpack(message.table)
        owners = partitions_of(one_array(stays["asset"]), self._buckets)
        for bucket in np.unique(owners).tolist():
            self._stays.add(bucket, _pack(stays.filter(owners == bucket), None))

    def add_events(self, messages: Iterable[Any]) -> None:
        """Take in messages of the locations topic."""
        pairs = [(message.key() or b"", message.value() or b"") for message in messages]
        keys = pa.array([key for key, _ in pairs], pa.binary()).view(pa.string())
        lines = defaultdict(list)
        for bucket, pair in zip(partitions_of(keys, self._buckets).tolist(), pairs, strict=True):
            lines[bucket].append(pair[1])
        for bucket, values in lines.items():
            self._events.add(bucket, b"\n".join(values))

    def add_alerts(self, partition: int, messages: Iterable[Any]) -> None:
        """Take in messages of the alerts topic."""
        for message in messages:
            with suppress(msgspec.DecodeError, UnicodeDecodeError):  # No worker wrote it.
                alert = msgspec.json.decode(message.value() or b"", type=Alert)
                if alert.kind in WORKERS_KINDS:
                    self.alerts[partition].note([alert])

    def take(self, bucket: int) -> pa.Table:
        """A bucket's stays, by asset and start."""
        saved = pa.concat_tables([STAYS.empty_table(), *map(_unpack, self._stays.take(bucket))])
        events = (event for data in self._events.take(bucket) for event in decode_events(data))
        return fold_onto(saved, events)

    def close(self) -> None:
        """Give the room back."""
        self._stays.close()
        self._events.close()


def pack_published(stays: pa.Table) -> SavedStays:
    """A message with a table of stays."""
    return SavedStays(_pack(stays, "zstd"))


def _pack(table: pa.Table, compression: str | None) -> bytes:
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression=compression)
    with pa.ipc.new_stream(sink, table.schema, options=options) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue().to_pybytes())


def _unpack(data: bytes) -> pa.Table:
    return pa.ipc.open_stream(data).read_all()
