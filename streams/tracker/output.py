"""What the kernels wrote, as a table of stays or as location events."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from gatetrail.kernels.records import MOST_EVIDENCE_KINDS, NEVER, VOID
from gatetrail.kernels.runtime.jit import Array
from gatetrail.kernels.steps.event_json import (
    MOST_FIXED_BYTES,
    Vocabulary,
    evidence_words,
    spell_events,
)
from gatetrail.schemas.kinds import EVIDENCE_KINDS
from gatetrail.schemas.messages import Alert, LocationEvent, Stay
from gatetrail.schemas.tables import STAYS, TIME
from gatetrail.streams.tracker.alerts import to_alerts
from gatetrail.streams.tracker.names import Names

STATES = pa.array(["at", "transit", "at"])  # an asset with no stays left is at an unknown location
EVIDENCE = pa.array(
    map({kind.number: kind.name for kind in EVIDENCE_KINDS}.get, range(MOST_EVIDENCE_KINDS)),
    pa.string(),
)
_EVIDENCE_WORDS = evidence_words([name or "" for name in EVIDENCE.to_pylist()])
EPOCH, MILLISECOND = datetime.fromtimestamp(0, UTC), timedelta(milliseconds=1)


@dataclass(frozen=True)
class Answers:
    """Rows of STAY. Each asset's are together and in order, and the last of them is open."""

    rows: Array
    assets: Names
    locations: Names
    corrections: Array  # new unread moves: [arrival or departure, evidence]
    findings: Array

    def table(self) -> pa.Table:
        """The stays."""
        void = self.rows["state"] == VOID
        return self._table().filter(~void) if void.any() else self._table()

    def _table(self) -> pa.Table:
        column = {
            name: np.ascontiguousarray(self.rows[name]) for name in self.rows.dtype.names or ()
        }
        return pa.table(
            [
                self.assets.text(column["trail"]),
                STATES.take(column["state"]),
                self.locations.text(column["location"]),
                self.locations.text(column["destination"]),
                pa.array(column["start"], TIME),
                pa.array(column["end"], TIME, mask=column["end"] == NEVER),
                EVIDENCE.take(column["evidence"]),
                pa.array(column["percent"] / 100),
            ],
            schema=STAYS,
        )

    def events(self) -> list[LocationEvent]:
        """One event for each revision."""
        table, rows = self._table(), self.rows
        starts = [EPOCH + time * MILLISECOND for time in rows["start"].tolist()]
        ends = [None if end == NEVER else EPOCH + end * MILLISECOND for end in rows["end"].tolist()]
        columns = {"start": starts, "end": ends}
        stays = list(map(Stay, *(columns.get(n) or table[n].to_pylist() for n in STAYS.names)))
        revisions, events = rows["revision"].tolist(), []
        real = (rows["state"] != VOID).tolist()
        for first, end in pairwise(self.bounds().tolist()):
            now, told = stays[end - 1], list(compress(stays[first:end], real[first:end]))
            current = now.asset, now.state, now.location, now.start, now.confidence
            events.append(LocationEvent(*current, revisions[first], starts[first], told))
        return events

    def messages(self, base_revision: int = 0) -> tuple[list[str], list[bytes]]:
        """The keys and the JSON of the same events, at a tenth of the cost."""
        rows, bounds = self.rows, self.bounds()
        if not len(rows):
            return [], []
        # Each name may be escaped throughout, and stand in the event as well as in the stay.
        names = 4 * (self.assets.longest + 2 * self.locations.longest)
        room = len(rows) * (names + MOST_FIXED_BYTES)  # Pages that are not used cost nothing.
        out, ends = np.empty(room, np.uint8), np.empty(len(bounds), np.int64)
        words = Vocabulary(self.assets.buffers, self.locations.buffers, _EVIDENCE_WORDS)
        spell_events(rows, bounds, base_revision, words, out, ends)
        keys = self.assets.spelt(rows["trail"][bounds[:-1]])
        return _as_list(pa.string(), *keys), _as_list(pa.large_binary(), ends, out)

    def alerts(self) -> list[Alert]:
        """The alerts about these assets."""
        return to_alerts(self.findings, self.assets, self.locations)

    def bounds(self) -> Array:
        """Event k is rows[bounds[k] : bounds[k + 1]]."""
        trail, revision = self.rows["trail"], self.rows["revision"]
        new = np.ones(len(trail) + 1, bool)
        new[1:-1] = (trail[1:] != trail[:-1]) | (revision[1:] != revision[:-1])
        return new.nonzero()[0]


def _as_list(kind: pa.DataType, ends: Array, data: Array) -> list[Any]:
    buffers = [None, pa.py_buffer(ends), pa.py_buffer(data)]
    items: list[Any] = pa.Array.from_buffers(kind, len(ends) - 1, buffers).to_numpy(False).tolist()
    return items
