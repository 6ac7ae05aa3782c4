"""What a worker is measured against. Run as `peers.py NAME SERVERS PREFIX`.

Each reads PREFIX.readings as the group PREFIX.workers, and writes PREFIX.locations. This file
imports nothing of gatetrail, since Quix Streams needs an environment of its own.
"""

import gc
import sys
import time
from functools import partial
from typing import Any

COMMIT_INTERVAL_S = 0.1


def copy(servers: str, prefix: str, least_bytes: int = 1) -> None:
    """Decode, encode and commit in a transaction: the least that any worker must do.

    With `least_bytes`, the broker gathers each batch, as it does for gatetrail's worker.
    """
    import msgspec
    from confluent_kafka import Consumer, Producer

    class Reading(msgspec.Struct, gc=False):
        asset: str
        gate: str
        time: str

    decode, encode = msgspec.json.Decoder(Reading).decode, msgspec.json.Encoder().encode
    common = {"bootstrap.servers": servers}
    consumer = Consumer(
        common
        | {"group.id": f"{prefix}.workers", "auto.offset.reset": "earliest"}
        | {"enable.auto.commit": False, "fetch.queue.backoff.ms": 10, "fetch.wait.max.ms": 100}
        | {"fetch.min.bytes": least_bytes}
    )
    producer = Producer(
        common | {"transactional.id": prefix, "compression.type": "lz4", "retry.backoff.ms": 10}
    )
    producer.init_transactions()
    consumer.subscribe([f"{prefix}.readings"])
    output = f"{prefix}.locations"
    polled_s = 0.0
    while True:
        wait_s = max(polled_s + COMMIT_INTERVAL_S - time.monotonic(), 0)
        messages, polled_s = consumer.consume(50_000, wait_s), time.monotonic()
        if messages:
            producer.begin_transaction()
            for message in messages:
                producer.produce(output, encode(decode(message.value() or b"")), message.key())
            offsets = consumer.position(consumer.assignment())
            producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
            producer.commit_transaction()


def last_read(reading: dict[str, Any], before: dict[str, Any] | None) -> dict[str, Any]:
    """An asset is where it was last read, and a second read there means that it left."""
    left = bool(before and before["gate"] == reading["gate"] and not before["left"])
    return reading | {"left": left}


def quix(servers: str, prefix: str) -> None:
    from quixstreams import Application

    def update(reading: dict[str, Any], state: Any) -> dict[str, Any]:
        state.set("last", now := last_read(reading, state.get("last")))
        return now

    app = Application(
        servers,
        consumer_group=f"{prefix}.workers",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        commit_interval=1.0,
    )
    readings = app.dataframe(app.topic(f"{prefix}.readings"))
    readings.apply(update, stateful=True).to_topic(app.topic(f"{prefix}.locations"))
    app.run()


def faust(servers: str, prefix: str) -> None:
    """At least once, and in memory: its exactly-once has open bugs, and this is faster."""
    import asyncio

    import faust

    asyncio.set_event_loop(asyncio.new_event_loop())
    # Without lingering it sends a request for nearly every message.
    app = faust.App(
        f"{prefix}.workers", broker=f"kafka://{servers}", web_enabled=False, producer_linger=0.05
    )
    table = app.Table("last", partitions=6)
    output = app.topic(f"{prefix}.locations", key_serializer="raw")

    @app.agent(app.topic(f"{prefix}.readings", key_serializer="raw"))
    async def update(stream: Any) -> None:
        async for key, reading in stream.items():
            table[reading["asset"]] = now = last_read(reading, table.get(reading["asset"]))
            await output.send(key=key, value=now)

    worker = faust.Worker(app, loglevel="warning")
    worker.spinner = None  # To spin, it turns on the debug log, which has lines for each message.
    worker.execute_from_commandline()


if __name__ == "__main__":
    gc.set_threshold(200_000)  # as the worker does
    peers: dict[str, Any] = {"copy": copy, "quix": quix, "faust": faust}
    peers["gathering"] = partial(copy, least_bytes=2**18)
    peers[sys.argv[1]](*sys.argv[2:])
