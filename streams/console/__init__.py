"""The HTTP API over a ledger, and the console that it serves."""
