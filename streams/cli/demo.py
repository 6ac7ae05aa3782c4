"""`gatetrail demo`: a simulated pool, corrected live and scored against its truth."""

from typing import Annotated

import typer


def demo(
    assets: Annotated[int, typer.Option(min=100, max=100_000, help="Assets in the pool.")] = 4000,
    days: Annotated[int, typer.Option(min=7, max=180, help="Days to simulate.")] = 42,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives another pool.")] = 1,
) -> None:
    """Simulate a pool, correct it live, and print the score beside the last-read rule."""
    from gatetrail.streams.demo import run_demo
    from gatetrail.streams.simulation import Pool

    run_demo(Pool(assets=assets, days=days), seed)
