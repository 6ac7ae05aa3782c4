"""The ticks topic, folded: what every partition has said of itself."""

from collections import defaultdict
from functools import cached_property

from msgspec.structs import replace

from gatetrail.kernels.old_names import keeps_old_names
from gatetrail.schemas.internal import (
    Adoption,
    EditionPart,
    Harmless,
    Hops,
    IntakeOffsets,
    Outage,
    Plan,
    Progress,
    Saved,
    Savepoint,
    Settle,
    Stored,
    Trial,
    decode,
)
from gatetrail.streams.control.editions import Editions
from gatetrail.streams.tracker.clock import EventClock

EXPIRED = -(2**62)


@keeps_old_names
class ClusterState:
    """Every reader of the same messages sees the same plan, tick and watermarks."""

    def __init__(self) -> None:
        self.plan: Plan | None = None
        self.plan_offset = 0  # all that this epoch needs of the topic is from here on
        self.editions = Editions()
        self.intake_offsets: dict[tuple[str, int], int] = {}
        self.request = -1  # the offset of the latest request to settle
        self.until: int | None = None
        self.trial = Trial(0, 0)
        self.saved: Saved | None = None  # of this epoch
        self.outage_keys: set[bytes] = set()  # of all that are stored, of any epoch
        # Of the hop messages that are still stored, by partition and key.
        self.last_slots: defaultdict[int, dict[bytes, int]] = defaultdict(dict)
        self._progress: dict[int, Progress] = {}

    def apply(self, stored: Stored) -> Hops | Outage | None:
        """Take in a message. Hop counts and outages of this epoch are returned, for the tracker."""
        offset, key, value = stored
        vars(self).pop("partitions", None)  # It is worked out again when it is next asked for.
        if value is None:
            self.editions.keys.discard(key)
            self.outage_keys.discard(key)
            for stored_hops in self.last_slots.values():
                stored_hops.pop(key, None)
            return None
        match decode(value, "ticks"):
            case Plan() as plan if self.plan is None or plan.epoch > self.plan.epoch:
                self.plan = plan  # Of two plans for one epoch, the first stands.
                self.saved = None
                self.editions.begin(plan)
                if not plan.repair:
                    self.plan_offset = offset
                if (
                    plan.epoch and not plan.repair
                ):  # An earlier request must not close the readings since.
                    self.request, self.until = -1, None
                for stored_hops in self.last_slots.values():
                    stored_hops.update(dict.fromkeys(stored_hops, EXPIRED))
            case EditionPart() | Adoption() | Harmless() as message:
                self.editions.add(message)
            case Trial() as trial:
                self.trial = trial
            case Saved() as saved if self.plan and saved.epoch == self.plan.epoch:
                self.saved = saved
            case Settle(until):
                self.request, self.until = offset, until
            case IntakeOffsets(offsets):
                self.intake_offsets = {(topic, number): at for topic, number, at in offsets}
            case Progress() as progress:
                self._progress[progress.partition] = progress
            case Outage() as outage:
                self.outage_keys.add(key)
                return outage if self.plan and outage.epoch == self.plan.epoch else None
            case Hops() as hops:
                current = self.plan is not None and hops.epoch == self.plan.epoch
                self.last_slots[hops.partition][key] = hops.last_slot if current else EXPIRED
                return hops if current else None
        return None

    @cached_property
    def partitions(self) -> list[Progress]:
        """Each partition's progress. One that has said nothing has come nowhere."""
        plan = self.plan or Plan(0, "", 1)
        said = {p: each for p, each in self._progress.items() if each.epoch == plan.epoch}
        return [said.get(p) or Progress(plan.epoch, p) for p in range(plan.partitions)]

    @property
    def clock(self) -> EventClock:
        """Event time by the readings of all partitions."""
        return EventClock(latest for progress in self.partitions for latest in progress.latest)

    def least(self, field: str) -> int:
        """A field of the partition that is furthest behind in it."""
        return min(getattr(progress, field) for progress in self.partitions)

    @property
    def tick(self) -> int:
        """The global tick: the event time that every partition has reached."""
        return max(self.least("reached"), self.least("closed"))

    @property
    def complete(self) -> int:
        """All hop counts and outages before this time are on the ticks topic."""
        return self.partitions[0].judged

    @property
    def readings(self) -> int:
        """About how many the workers have read: messages, and the markers of transactions."""
        plan = self.plan or Plan(0, "", 1)
        return sum(max(p.offset - plan.first_offset(p.partition), 0) for p in self.partitions)

    @property
    def repairing(self) -> bool:
        """Whether some partition has yet to publish all that the last repair changed."""
        repaired = self.plan is not None and self.plan.repair is not None
        return repaired and any(each.repairing or not each.worker for each in self.partitions)

    @property
    def savepoint(self) -> Savepoint | None:
        """The latest that holds in this epoch."""
        if self.saved:
            return self.saved.savepoint
        repair = self.plan and self.plan.repair
        if not (repair and repair.savepoint):
            return None
        return replace(repair.savepoint, name=repair.name, offsets=repair.offsets)

    @property
    def holding_back(self) -> list[int]:
        """The partitions that the tick is waiting for."""
        reached = [progress.reached for progress in self.partitions]
        return [p for p, time in enumerate(reached) if time == min(reached) < max(reached)]

    def expired(self, partition: int, first_slot: int) -> list[bytes]:
        """The keys of a partition's hop messages that hold nothing from `first_slot` on."""
        return [key for key, last in self.last_slots[partition].items() if last < first_slot]

    def relayed_to(self, partition: int) -> int:
        """How many readings the others say that they have sent on to a partition."""
        return sum(progress.relayed.get(partition, 0) for progress in self.partitions)
