"""The `gatetrail` command.

Every module here is imported for `--help`, so commands import numba, numpy, pyarrow and Kafka in
their bodies.
"""
