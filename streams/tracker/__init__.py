"""The one tracker that every way in drives."""

import gatetrail.streams.compiling  # noqa: F401
from gatetrail.streams.tracker.tracker import Tracker

__all__ = ["Tracker"]
