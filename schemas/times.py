"""Times as text, in both directions. Inside gatetrail they are milliseconds since 1970, UTC."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gatetrail.schemas.errors import GatetrailError

# What parse_times gives in place of a time. Both lie far below the year 1.
NOT_A_TIME = -(2**62)
NO_ZONE = NOT_A_TIME + 1

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
# Takes all that Arrow's parser takes, so a time reads the same whatever its neighbours are.
_SPELLING = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d(:\d\d(:\d\d(\.\d+)?)?)?(Z|[+-]\d\d(:?[0-5]\d)?)?", re.ASCII
)


def find_zone(name: str | None) -> ZoneInfo | None:
    """Look up an IANA time zone."""
    if name is None:
        return None
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise GatetrailError(
            f"--timezone: there is no time zone {name!r}. Use a name like Europe/Amsterdam or UTC."
        ) from None


def parse_times(texts: pa.Array, zone: ZoneInfo | None = None) -> np.ndarray:
    """Turn ISO 8601 texts into milliseconds, NOT_A_TIME or NO_ZONE.

    A time with no offset is taken to be in `zone`. In the hour that repeats or is skipped, it
    gets the offset from before the change.
    """
    # Arrow is slow to fail on a whole column, so the first time chooses the way to try.
    first = texts[0].as_py() if len(texts) else None
    if first is not None and not texts.null_count:
        try:
            if _parse_time(first, None) > NO_ZONE:
                return _milliseconds(texts.cast(pa.timestamp("ns", "UTC")))
            if zone and pc.min(pc.binary_length(texts)).as_py() > len("2026-03-02"):
                return _milliseconds(pc.assume_timezone(texts.cast(pa.timestamp("ns")), zone.key))
        except pa.ArrowInvalid:
            pass  # Not all alike, or not all valid: take them one by one.
    return np.array([_parse_time(text, zone) for text in texts.to_pylist()], dtype=np.int64)


def format_times(times: pa.Array) -> pa.Array:
    """Write times as RFC 3339 in UTC, with a fraction only where there is one."""
    texts = times.cast(pa.timestamp("ms")).cast(pa.string())
    texts = pc.replace_substring(pc.binary_replace_slice(texts, 10, 11, "T"), ".000", "")
    return pc.binary_join_element_wise(texts, "Z", "")


def format_time(time_ms: int) -> str:
    """The same for one time."""
    return format_times(pa.array([time_ms], pa.int64()))[0].as_py()


def _milliseconds(nanoseconds: pa.Array) -> np.ndarray:
    return np.asarray(nanoseconds.cast(pa.int64())) // 1_000_000


def _parse_time(text: str | None, zone: ZoneInfo | None) -> int:
    text = (text or "").strip().upper()
    if not _SPELLING.fullmatch(text):
        return NOT_A_TIME
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        return NOT_A_TIME
    if time.tzinfo is None:
        if zone is None:
            return NO_ZONE
        time = time.replace(tzinfo=zone)
    return (time - _EPOCH) // _MILLISECOND
