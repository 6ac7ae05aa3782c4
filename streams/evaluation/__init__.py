"""Scores against the truth, and the rule to beat."""

from gatetrail.streams.evaluation.baseline import last_read
from gatetrail.streams.evaluation.scoring import Score, score

__all__ = ["Score", "last_read", "score"]
