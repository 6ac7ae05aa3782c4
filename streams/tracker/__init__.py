"""The one tracker that every way in drives."""

from gatetrail.streams.tracker.tracker import Tracker

__all__ = ["Tracker"]
