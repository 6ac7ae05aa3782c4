"""How far back new facts can change the stays."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import starmap, zip_longest

from msgspec.structs import replace

from gatetrail.schemas.declared import Count, Shipment, Stop
from gatetrail.schemas.downtime import Downtime, Heartbeats
from gatetrail.schemas.facts import Fact, Facts, GateRow, ModelInForce, Statement, Withdrawal
from gatetrail.schemas.gates import ALWAYS, FOREVER
from gatetrail.schemas.internal import Savepoint
from gatetrail.schemas.register_facts import RegisterBatch, UnregisteredAlerts
from gatetrail.schemas.sites import Site
from gatetrail.schemas.statement import Row
from gatetrail.streams.control.cluster_state import ClusterState
from gatetrail.streams.control.misplaced import first_difference

# A note or a stop belongs to a tour, which may have begun a day before, and its time is rough.
TOUR_LEAD_MS = 29 * 3_600_000


def usable_savepoint(state: ClusterState, added: Sequence[Fact] = ()) -> Savepoint | None:
    """The pool's, if no fact that is waiting or `added` changes what it holds."""
    savepoint = state.savepoint
    return savepoint if savepoint and waiting_from(state, added) > savepoint.time else None


def waiting_from(state: ClusterState, added: Sequence[Fact] = ()) -> int:
    """A time before which the facts that wait for a repair, and those `added`, change nothing."""
    editions = state.editions
    return min(starmap(changes_from, [*editions.unrepaired_editions(), (editions.latest, added)]))


def changes_from(known: Facts, added: Sequence[Fact]) -> int:
    """A time before which some facts change nothing."""
    batches = (each for each in subjects(known, added) if isinstance(each, RegisterBatch))
    moves = first_difference(known.gates, known.plus(added).gates)
    return min(bears_from(known, added), moves, *(_ms(each.since) for each in batches))


def bears_from(known: Facts, added: Sequence[Fact]) -> int:
    """The same, but for the gate map and the register, which `apply` checks by their readings."""
    facts = known.plus(added)
    kinds = GateRow, ModelInForce, RegisterBatch, Row
    dated = (isinstance(each, kinds) for each in subjects(known, added))
    if not all(dated) or known.ungated != facts.ungated:
        return ALWAYS
    # A row that is replaced or withdrawn counts too, and its time may be the earlier.
    changed = known.news_among(facts.rows(Row)) + facts.news_among(known.rows(Row))
    spans = [row for row in changed if isinstance(row, Downtime | Heartbeats)]
    others = (row for row in changed if not isinstance(row, Downtime | Heartbeats))
    pairs = zip_longest(known.models, facts.models, fillvalue=(FOREVER, None))
    models = (min(old[0], new[0]) for old, new in pairs if old != new)
    return min([*map(_row_bears_from, others), *_spans_bear_from(spans), *models], default=FOREVER)


def subjects(known: Facts, added: Sequence[Fact]) -> Iterator[Statement]:
    """What each fact states or withdraws. An entry of the register counts as its batch."""
    statements = {fact.id: fact.states for fact in (*known.all, *added)}
    for said in (fact.states for fact in added):
        withdrawn = said.fact.partition(".")[0] if isinstance(said, Withdrawal) else ""
        yield statements.get(withdrawn, said)


def decided_until(state: ClusterState) -> int:
    """A time after which the workers have decided nothing for good.

    They read facts and watermarks from the same topic. So facts that are on it already, and that
    bear only on a later time, are taken up with no repair.
    """
    if state.repairing:  # The partitions have yet to say where they are.
        return FOREVER - 1
    return max(each.closed for each in state.partitions) if state.readings else ALWAYS - 1


def _spans_bear_from(changed: list[Downtime | Heartbeats]) -> Iterator[int]:
    """One that has only got another end, as when an outage is over, bears from the earlier end."""
    versions = defaultdict(list)
    for span in changed:
        versions[repr(replace(span, end=None))].append(span)
    for first, *rest in versions.values():
        yield min(each.end or FOREVER for each in (first, *rest)) if rest else first.start


def _row_bears_from(row: Row) -> int:
    match row:
        case Shipment(departed=time) | Stop(arrived=time):
            return time - TOUR_LEAD_MS
        case Count():
            return row.time
        case UnregisteredAlerts(since=datetime() as since):
            return _ms(since)
        case Site() | UnregisteredAlerts():
            return FOREVER
        case _:
            return ALWAYS


def _ms(time: datetime) -> int:
    return round(time.timestamp() * 1000)
