"""Track a history once more, holding only what a worker would, and spool its stays."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import pyarrow as pa

from gatetrail.kernels.records import HOP, NEVER, NOWHERE, READING, STAY
from gatetrail.kernels.runtime.jit import Array
from gatetrail.schemas.facts import Facts, ModelInForce
from gatetrail.schemas.gates import ALWAYS
from gatetrail.schemas.internal import Gates, Internal, SavedPool, Trails
from gatetrail.schemas.messages import Alert
from gatetrail.schemas.register import Register
from gatetrail.streams.control.spool import Cleft, Spool
from gatetrail.streams.tracker import Tracker
from gatetrail.streams.tracker.alerts import OpenAlerts, in_order
from gatetrail.streams.tracker.arrays import joined, one_array, take
from gatetrail.streams.tracker.columns import reading_rows, times_of
from gatetrail.streams.tracker.coordinator import InProcess
from gatetrail.streams.tracker.hop_table import summed
from gatetrail.streams.tracker.names import partitions_of
from gatetrail.streams.tracker.shard import Shard
from gatetrail.streams.tracker.state_codec import (
    StateCodec,
    pack_hops,
    pack_trails,
    unpack_hops,
    unpack_trails,
)
from gatetrail.streams.tracker.tracker import Input


class Rebuild(InProcess):
    """The coordinator of a tracker whose shards are *buckets*, each small enough to compare.

    Where the facts change the model, all trails are answered as complete at that time, and then
    go on in a new `tracker`. With `start_ms`, it is to be restored from a savepoint of that time.
    """

    def __init__(
        self,
        facts: Facts,
        register: Register,
        buckets: int,
        start_ms: int = ALWAYS,
        bucket_of: Callable[[pa.Array, int], Array] = partitions_of,
    ) -> None:
        self._facts, self._register, models = facts, register, facts.models
        begun = [model for time, model in models if time <= start_ms]
        self._later_models = models[len(begun) :]
        super().__init__(self._new_tracker(begun[-1]), 0, [], list)
        self._buckets, self._bucket_of = buckets, bucket_of
        self._spools = [(Spool(), self.tracker.locations)]  # one for each model
        self._hops: list[Array] = []
        self._until = 0  # the time that it is heading for
        self.asset_alerts: list[Alert] = []

    def run(self, batches: Iterable[pa.Table], complete: int, tick: int | None = None) -> None:
        """Take readings in order of time, of which none before `complete` is missing.

        With a tick, then answer for all trails as of it.
        """
        while self._later_models and self._later_models[0][0] <= complete:
            time, model = self._later_models.pop(0)
            readings = Cleft(batches, time)
            self._track(readings.before(), time, time)
            self._change_model(model)
            batches = readings.after()
        self._track(batches, complete, tick)

    def by_asset(self, readings: pa.Table) -> pa.Table:
        """The readings that `run` is given are by tag."""
        return self.tracker.resolve(readings)

    def before_answering_all(self, tick: int) -> None:
        """For a subclass that needs the passages which that answer lets go."""

    def save(self) -> Iterator[Internal]:
        """All that it holds, as `restore` takes it."""
        tracker = self.tracker
        for bucket in range(self._buckets):
            yield from StateCodec(tracker, 0, bucket).dump_trails(tracker.everything(bucket))
        yield tracker.gate_monitor.pack()
        yield SavedPool(
            tracker.clock.latest,
            pack_hops(self.hops(), tracker.locations, 0, 0, 0),
            sorted(tracker.outages, key=lambda outage: outage.key),
            OpenAlerts(in_order(self.alerts)).all(),
            OpenAlerts(in_order(self.asset_alerts)).all(),
            tracker.sightings.all(),
        )

    def restore(self, messages: Iterable[Internal]) -> None:
        """Go on from what `save` gave, which may have had other buckets."""
        tracker, whole = self.tracker, Shard()
        for message in messages:
            match message:
                case Trails():
                    unpack_trails(message, whole, tracker.locations)
                case Gates():
                    tracker.gate_monitor.unpack(message)
                case SavedPool():
                    tracker.clock.merge(message.latest)
                    self.share_hops(unpack_hops(message.hops, tracker.locations))
                    tracker.apply_outages(message.outages)
                    tracker.sightings.take_over(message.sightings)
                    self.alerts, self.asset_alerts = message.gate_alerts, message.asset_alerts
        whole.trails["digest"] = 0  # So each trail's open stays are spooled, changed or not.
        owners = self._bucket_of(whole.assets.text(), self._buckets)
        for bucket in np.unique(owners).tolist():
            own = pack_trails(
                whole, np.flatnonzero(owners == bucket).astype(np.int32), tracker.locations
            )
            unpack_trails(own, tracker.shards[bucket], tracker.locations)

    def open_from(self) -> list[Array]:
        """By bucket and trail, the start of the first stay that is not final now."""
        trails = (self.tracker.shards[bucket].trails for bucket in range(self._buckets))
        return [np.where(each["anchored"], each["since"], 0) for each in trails]

    def close(self) -> None:
        """Give the spool's room back."""
        for spool, _ in self._spools:
            spool.close()

    def share_hops(self, hops: Array) -> None:
        super().share_hops(hops)
        self._hops.append(self._needed(hops))

    def hops(self) -> Array:
        """The hop counts that trails may still need."""
        return summed(joined(self._hops, HOP))

    def stays(self, bucket: int) -> Array:
        """Rows of STAY, by trail and start. Each answer has replaced those from its start on."""
        replaced_from = np.full(self.tracker.count_assets(bucket), NEVER)
        kept = []
        for rows in reversed(list(self._answers(bucket))):
            kept.append(take(rows, np.flatnonzero(rows["start"] < replaced_from[rows["trail"]])))
            np.minimum.at(replaced_from, rows["trail"], rows["start"])
        rows = joined(kept[::-1], STAY)
        return take(rows, np.argsort(rows["trail"], kind="stable"))

    def _new_tracker(self, model: ModelInForce) -> Tracker:
        tracker = Tracker(model.load())
        tracker.take_facts(self._facts)
        tracker.take_register(self._register)
        return tracker

    def _track(self, batches: Iterable[pa.Table], complete: int, tick: int | None) -> None:
        self._until, hops = complete, self.hops()
        self._hops = [self._needed(hops)]
        for count, readings in enumerate(batches):
            if count:
                self._answer(min(int(times_of(readings)[0]), complete))
            self.tracker.step(self._inputs(readings), self)
        self._answer(complete, tick)
        self.asset_alerts += self.tracker.sightings.alerts(self.tracker.register, complete)

    def _change_model(self, model: ModelInForce) -> None:
        """Locations are numbered by the model, so the state goes over as it would be stored."""
        saved, alerts = list(self.save()), (self.alerts, self.asset_alerts)
        self.tracker, self._hops = self._new_tracker(model), []
        self._spools.append((Spool(), self.tracker.locations))
        self.restore(saved)
        self.alerts, self.asset_alerts = alerts
        # A trail's next reading has it weighed anew for a copy. If that were left to the reading,
        # the outcome would depend on how much had become final by then.
        self.tracker.step(map(self._last_readings_again, range(self._buckets)), self)

    def _last_readings_again(self, bucket: int) -> Input:
        shard = self.tracker.shards[bucket]
        read = np.flatnonzero(shard.trails["count"])
        last = take(shard.passages, shard.trails["offset"][read] + shard.trails["count"][read] - 1)
        rows = np.zeros(len(read), READING)
        rows["time"], rows["location"] = last["time"], last["location"]
        return Input(bucket, shard.assets.text(read), rows)

    def _answers(self, bucket: int) -> Iterator[Array]:
        """A bucket's rows of STAY as they were spooled, with locations as they are numbered now."""
        for spool, locations in self._spools:
            numbers = np.append(self.tracker.locations.number(locations.text()), NOWHERE)
            for data in spool.take(bucket):
                rows = np.frombuffer(bytearray(data), STAY)
                for column in (rows["location"], rows["destination"]):
                    column[...] = numbers[column]
                yield rows

    def _needed(self, hops: Array) -> Array:
        first_slot = self.tracker.first_slot_needed(self._until)
        return take(hops, np.flatnonzero(hops["arrived"] >= first_slot))

    def _inputs(self, readings: pa.Table) -> Iterable[Input]:
        tracker = self.tracker
        readings = self.by_asset(readings)
        assets = one_array(readings["asset"])
        rows, owners = (
            reading_rows(readings, tracker.locations),
            self._bucket_of(assets, self._buckets),
        )
        tracker.clock.watch(rows["time"], rows["location"], tracker.locations)
        ends = np.cumsum(np.bincount(owners, minlength=self._buckets))
        for bucket, own in enumerate(np.split(np.argsort(owners, kind="stable"), ends[:-1])):
            if len(own):
                yield Input(bucket, assets.take(own), take(rows, own))

    def _answer(self, closed: int, tick: int | None = None) -> None:
        """Without a tick, only to let go of what is final."""
        tracker, self.closed = self.tracker, closed
        tracker.step([], self)
        if tick is not None:
            self.before_answering_all(tick)
        for bucket in range(self._buckets):
            due = tracker.due(closed, closed, bucket)
            for piece in tracker.pieces(
                due if tick is None else tracker.everything(bucket), bucket
            ):
                answers = tracker.answer(piece, tick or closed, closed, True, bucket)
                self._spools[-1][0].add(bucket, answers.rows.tobytes())
                self.asset_alerts += answers.alerts()
        tracker.forget_hops(closed)
