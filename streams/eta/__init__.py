"""Where assets go next, and when."""

from gatetrail.streams.eta.answers import Arrival, Expected, Prospect, expected_at, prospect_of
from gatetrail.streams.eta.backtest import Score, backtest
from gatetrail.streams.eta.fitting import site_network
from gatetrail.streams.eta.network import Network
from gatetrail.streams.eta.pools import pool_network
from gatetrail.streams.eta.sites import Site, load_site
from gatetrail.streams.eta.walks import Walks

__all__ = [
    "Arrival",
    "Expected",
    "Network",
    "Prospect",
    "Score",
    "Site",
    "Walks",
    "backtest",
    "expected_at",
    "load_site",
    "pool_network",
    "prospect_of",
    "site_network",
]
