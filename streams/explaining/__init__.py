"""Putting an asset's trail, or a model, into words."""

from gatetrail.streams.explaining.account import Account
from gatetrail.streams.explaining.explain import explain_asset
from gatetrail.streams.explaining.render import render_account

__all__ = ["Account", "explain_asset", "render_account"]
