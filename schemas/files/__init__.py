"""Readings and stays in files."""

from gatetrail.schemas.files.columns import parse_columns
from gatetrail.schemas.files.output import STDOUT, check_output, open_output
from gatetrail.schemas.files.readings import Loaded, read_readings
from gatetrail.schemas.files.rejects import RejectedRow, clear_rejects, write_rejects
from gatetrail.schemas.files.stays import choose_format, read_stays, write_history, write_stays

__all__ = [
    "STDOUT",
    "Loaded",
    "RejectedRow",
    "check_output",
    "choose_format",
    "clear_rejects",
    "open_output",
    "parse_columns",
    "read_readings",
    "read_stays",
    "write_history",
    "write_rejects",
    "write_stays",
]
