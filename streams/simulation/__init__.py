"""Simulated pools, whose true stays are known."""

from gatetrail.streams.simulation.pool import Pool, Simulated, simulate

__all__ = ["Pool", "Simulated", "simulate"]
