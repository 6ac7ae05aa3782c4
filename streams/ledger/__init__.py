"""The ledger: stays, readings and alerts in DuckDB, with stock and bills made from them."""

from gatetrail.streams.ledger.billing import Bill, Line, bill_csv
from gatetrail.streams.ledger.follower import Follower
from gatetrail.streams.ledger.ledger import Ledger
from gatetrail.streams.ledger.rates import Rates, load_rates
from gatetrail.streams.ledger.results import (
    Health,
    Page,
    Raised,
    Stock,
    StockPoint,
    Totals,
    Whereabouts,
)

__all__ = [
    "Bill",
    "Follower",
    "Health",
    "Ledger",
    "Line",
    "Page",
    "Raised",
    "Rates",
    "Stock",
    "StockPoint",
    "Totals",
    "Whereabouts",
    "bill_csv",
    "load_rates",
]
