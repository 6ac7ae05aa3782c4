"""Learning a model from raw readings."""

from gatetrail.streams.learning.em import learn

__all__ = ["learn"]
