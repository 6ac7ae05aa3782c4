"""Each message of the readings topic is taken, sent on to its asset's partition, or rejected."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pyarrow as pa

from gatetrail.schemas.internal import EPOCH, RELAYED, RESOLVED, Plan
from gatetrail.schemas.messages import Rejected
from gatetrail.schemas.readings import Decoded, Fault, encode_readings
from gatetrail.schemas.times import format_time
from gatetrail.streams.control.misplaced import (
    decode_messages,
    is_sorted_copy,
    without_other_copies,
)
from gatetrail.streams.control.resolved import Origin, destinations, encode_copies
from gatetrail.streams.tracker.columns import times_of
from gatetrail.streams.tracker.names import partitions_of
from gatetrail.streams.worker.admission import Admission
from gatetrail.streams.worker.register_share import RegisterShare
from gatetrail.streams.worker.transport import Batch, Incoming, Outgoing

MOST_RELAYED_BYTES = 100_000  # a larger message is sent on without its unknown fields


@dataclass
class Routed:
    """The outcome for one partition's batch."""

    valid: pa.Table  # every valid reading, wherever it belongs
    taken: pa.Table
    received: int  # messages that other partitions had sent on
    filtered: int  # readings of tags that are not the pool's
    relayed: Counter[int] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)
    outputs: list[Outgoing] = field(default_factory=list)


def decode_batches(batches: Collection[Batch], admission: Admission, rules: int) -> Decoded | None:
    """Decode several batches at once. Each gets its share, and the whole is returned."""
    if not (messages := list(chain.from_iterable(batch.messages for batch in batches))):
        return None
    whole, start = decode_messages(messages, admission.gates, rules), 0
    table, rows, faults = whole
    for batch in batches:
        end = start + len(batch.messages)
        first, last = rows.searchsorted((start, end))
        own = [each._replace(row=each.row - start) for each in faults if start <= each.row < end]
        batch.decoded = Decoded(table.slice(first, last - first), rows[first:last] - start, own)
        start = end
    return whole


def route_messages(
    messages: list[Incoming],
    topic: str,
    partition: int,
    plan: Plan,
    closed: int,
    admission: Admission,
    again: bool = False,
    share: RegisterShare | None = None,
    decoded: Decoded | None = None,
) -> Routed:
    """Sort a batch. Readings before `closed` are late.

    `again` says that the epoch before has sorted it, so that only lateness is judged anew.
    `decoded` is what `decode_batches` gave for these messages.
    """
    count, messages = len(messages), without_other_copies(messages, plan, partition)
    if decoded is None or len(messages) < count:
        decoded = decode_messages(messages, admission.gates, plan.rules)
    valid, rows, faults = decoded
    mark, stamp = (RELAYED, str(plan.base).encode()), (RESOLVED, str(plan.epoch).encode())
    copies = {row: headers for row, each in enumerate(messages) if (headers := each.headers())}
    received = sum(mark in headers for headers in copies.values())
    origins = {
        row: Origin.of(messages[row].key()) if stamp in headers else None
        for row, headers in copies.items()
        if RESOLVED in dict(headers)
    }
    resolved = np.isin(rows, list(origins)) if origins else np.zeros(len(rows), bool)
    kept = admission.only.keeps(valid["asset"]) & ~resolved
    filtered = int(np.count_nonzero(~kept & ~resolved))
    kept[resolved] = [origins[row] is not None for row in rows[resolved].tolist()]
    if not kept.all():
        valid, rows, resolved = valid.filter(kept), rows[kept], resolved[kept]

    owners = np.where(resolved, partition, partitions_of(valid["asset"], plan.partitions))
    own, late = owners == partition, times_of(valid) < closed
    taken = own & ~late
    # What is sent on or rejected still names its gate.
    located = admission.locate(valid, plan.rules)
    outcome = Routed(located, located if taken.all() else located.filter(taken), received, filtered)

    if again:
        faults, outcome.received, outcome.filtered = [], 0, 0
    for owner in () if again or own.all() else np.unique(owners[~own]).tolist():
        theirs = np.flatnonzero(owners == owner)
        sent = [messages[row].value() or b"" for row in rows[theirs].tolist()]
        if max(map(len, sent)) > MOST_RELAYED_BYTES:
            sent = encode_readings(valid.take(theirs))
        keys = valid["asset"].take(theirs).to_pylist()
        outcome.outputs.append(Outgoing("readings", owner, keys, sent, [mark]))
        outcome.relayed[owner] = len(sent)

    if share or origins:
        named = [
            origin.asset for row in rows[taken & resolved].tolist() if (origin := origins[row])
        ]
        arrived = located.filter(taken & resolved).set_column(
            0, "asset", pa.array(named, pa.string())
        )
        outcome.taken = located.filter(fresh := taken & ~resolved)
        if share:
            sources = [messages[row] for row in rows[fresh].tolist()]
            _resolve(outcome, valid.filter(fresh), sources, share, partition, plan, [mark, stamp])
        outcome.taken = pa.concat_tables([outcome.taken, arrived])

    if (own & late).any():
        detail = (
            f"readings before {format_time(closed)} are settled. `gatetrail repair` takes it in"
        )
        gates = valid["gate"].filter(own & late).to_pylist()
        late_rows = zip(rows[own & late].tolist(), gates, strict=True)
        faults = sorted([*faults, *(Fault(row, "late", detail, gate) for row, gate in late_rows)])
    if faults:
        outcome.rejected.update(fault.reason for fault in faults)
        rejected = [
            rejection(fault, messages[fault.row], topic, partition, origins.get(fault.row))
            for fault in faults
        ]
        headers = [(EPOCH, str(plan.epoch).encode())]
        outcome.outputs.append(
            Outgoing("rejected", partition, [None] * len(faults), rejected, headers)
        )
    return outcome


def _resolve(
    outcome: Routed,
    readings: pa.Table,
    sources: list[Incoming],
    share: RegisterShare,
    partition: int,
    plan: Plan,
    headers: list[tuple[str, bytes]],
) -> None:
    """Give the readings taken to their assets, here or elsewhere. `readings` have their gates."""
    resolved = share.resolve(outcome.taken)
    owners = destinations(resolved, partition, plan.partitions)
    outcome.taken = resolved.named.filter(resolved.kept & (owners < 0))
    if plan.sorted:  # A sorted history has its resolved copies already.
        owners[np.array(list(map(is_sorted_copy, sources)), bool)] = -1
    for owner in np.unique(owners[owners >= 0]).tolist():
        theirs = np.flatnonzero(owners == owner)
        assets = zip(theirs.tolist(), resolved.named["asset"].take(theirs).to_pylist(), strict=True)
        keys = [Origin(partition, sources[row].offset(), asset).key for row, asset in assets]
        values = encode_copies(readings, resolved, theirs)
        outcome.outputs.append(Outgoing("readings", owner, keys, values, headers))
        outcome.relayed[owner] += len(keys)


def rejection(
    fault: Fault, message: Incoming, topic: str, partition: int, origin: Origin | None = None
) -> bytes:
    """A message for the rejected topic, with the original whole if any topic could hold it.

    That of a resolved copy has the place of the reading that it was made from.
    """
    key, value, offset = message.key(), message.value(), message.offset()
    if origin:
        partition, offset, key = origin.partition, origin.offset, None
    rejected = Rejected.of(
        *fault[1:], topic=topic, partition=partition, offset=offset, key=key, value=value
    )
    return rejected.encode()[0]
