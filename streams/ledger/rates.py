"""What an asset-day costs."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from pathlib import Path

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.files.columns import find_columns
from gatetrail.schemas.files.formulas import restore
from gatetrail.schemas.files.tabular import read_table


@dataclass(frozen=True)
class Rates:
    """The rates of some locations, and one for the others."""

    default: Decimal | None = None
    by_location: dict[str, Decimal] = field(default_factory=dict)

    def of(self, location: str) -> Decimal | None:
        """A location's rate, if it has one."""
        return self.by_location.get(location, self.default)


def load_rates(rate: str | None = None, path: Path | None = None) -> Rates:
    """The rates that `--rate` and `--rates` give."""
    default = None if rate is None else _parse(rate, "--rate")
    if path is None:
        return Rates(default)
    names = ("location", "rate")
    choose = partial(
        find_columns,
        names={name: name for name in names},
        required=names,
        remedy="A rates file needs location and rate.",
    )
    rates: dict[str, Decimal] = {}
    for batch in read_table(path, choose):
        for reject in batch.rejects:
            raise GatetrailError(f"{path}, line {reject.line}: {reject.detail}. Mend that row.")
        locations, texts = (batch.texts[name] for name in names)
        locations = restore(locations) if batch.delimited else locations
        rows = zip(locations.to_pylist(), texts.to_pylist(), strict=True)
        origins = batch.origins()
        for row, (name, text) in enumerate(rows):
            place, location = f"{path}, line {origins[row][0]}", name.strip()
            if not location:
                raise GatetrailError(f"{place}: the location is empty. Name it, or use --rate.")
            if rates.setdefault(location, value := _parse(text, place)) != value:
                raise GatetrailError(f"{place}: {location!r} has another rate above. Keep one.")
    return Rates(default, rates)


def _parse(text: str, place: str) -> Decimal:
    if not re.fullmatch(r"[0-9]{1,12}(\.[0-9]{0,18})?|\.[0-9]{1,18}", text.strip()):
        raise GatetrailError(
            f"{place}: {text[:40]!r} is not a rate. Write the price of an asset-day like 0.35."
        )
    return Decimal(text)
