"""Stochastic sojourn time graphs, after Kortmann and others. docs/eta.md has the method."""
