"""What a worker does to valid readings before its tracker sees them."""

import hashlib
import logging
from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa

from gatetrail.schemas.gates import load_gates
from gatetrail.schemas.identifiers import TagFilter

log = logging.getLogger(__name__)

MOST_REPORTED = 10_000  # unknown gates


class Admission:
    """The gate map and the tag filter. With neither, all readings pass as they are."""

    def __init__(self, gates: Path | None = None, only: Iterable[str] | None = None) -> None:
        self.gates, self.only = load_gates(gates), TagFilter(only)
        self._reported: set[str] = set()
        self._mark = f"+gates.{self.gates.fingerprint()}" if self.gates else ""
        if self.only:
            digest = hashlib.sha256(repr(self.only.patterns).encode())
            self._mark += f"+only.{digest.hexdigest()[:12]}"

    def fingerprint(self, model: str) -> str:
        """Both change the answers, so workers must agree on them as on the model."""
        return model + self._mark

    def locate(self, readings: pa.Table) -> pa.Table:
        """Apply the map, and log each gate that it lacks once."""
        if (room := MOST_REPORTED - len(self._reported)) > 0:
            for gate in sorted(self.gates.unknown(readings) - self._reported)[:room]:
                log.warning("Gate %r is not in the gate map, so it is its own location.", gate)
                self._reported.add(gate)
        return self.gates.apply(readings)
