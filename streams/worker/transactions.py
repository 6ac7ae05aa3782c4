"""The steps of a Kafka transaction that need more care than one call."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from gatetrail.streams.worker.transport import Outgoing


def produce_all(producer: Producer, topic: str, outgoing: Outgoing, wait_s: float) -> None:
    """Hand messages to the producer, and wait if its queue is full."""
    produce: Callable[..., None] = producer.produce
    partition = outgoing.partition
    if headers := outgoing.headers:  # A keyword in each call would cost a third more.
        produce = partial(produce, headers=headers)
    for key, value in zip(outgoing.keys, outgoing.values, strict=True):
        try:
            produce(topic, value, key, partition)
        except BufferError:
            producer.flush(wait_s)
            produce(topic, value, key, partition)


def send_offsets(
    producer: Producer, places: list[TopicPartition], membership: Any, wait_s: float
) -> None:
    """With a deadline of our own: librdkafka can miss its own for good when a broker restarts.

    A call that is left behind is harmless, as nothing commits its transaction.
    """
    outcome: Future[None] = Future()

    def send() -> None:
        try:
            producer.send_offsets_to_transaction(places, membership, wait_s)
        except Exception as failure:
            outcome.set_exception(failure)
        else:
            outcome.set_result(None)

    threading.Thread(target=send, daemon=True).start()  # An executor would wait for it at exit.
    try:
        outcome.result(wait_s)
    except TimeoutError:
        cause = f"the group did not take the offsets within {wait_s:g} s"
        raise KafkaException(KafkaError(KafkaError._TIMED_OUT, cause)) from None
