"""`python -m gatetrail.streams.cli`."""

from gatetrail.streams.cli.main import main

main()
