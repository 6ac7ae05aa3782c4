"""`gatetrail repair`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from gatetrail.schemas.settings import Cluster
from gatetrail.streams.cli.options import kafka_command
from gatetrail.streams.cli.progress import say

if TYPE_CHECKING:
    from gatetrail.streams.control.changes import Changes

SHOWN = 40
_NOTHING = "Nothing to repair: no reading is late, and no fact changes the past."


@kafka_command
def repair(
    cluster: Cluster,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    shown: Annotated[
        int, typer.Option("--show", min=0, max=100_000, metavar="N", help="List so many stays.")
    ] = SHOWN,
) -> None:
    """Take in late readings and facts about the past, while the workers go on.

    It returns once the stays that change have been published as revisions. It can be killed.
    """
    take_in(cluster, dry_run, shown)


def take_in(cluster: Cluster, dry_run: bool = False, shown: int = SHOWN) -> None:
    """Repair a pool, and tell the user what changes."""
    from gatetrail.streams.common.words import counted
    from gatetrail.streams.control.history import KafkaTopics, NoWorkerError
    from gatetrail.streams.control.repair import await_readings, await_revisions, count_late
    from gatetrail.streams.control.repair import repair as work_out
    from gatetrail.streams.worker.memory import tune_gc

    tune_gc()
    topics = KafkaTopics(cluster)
    try:
        state = await_readings(topics, say)
    except NoWorkerError:
        if any(each.worker for each in topics.state().partitions):
            raise
        typer.echo("Nothing to repair: no worker has taken a reading yet.")
        return
    late, facts = count_late(topics, state), state.editions.unrepaired
    if not late and not facts:
        await_revisions(topics)  # of one that was killed
        typer.echo(_NOTHING)
        return
    say(f"Taking in {counted(late, 'late reading')} and {counted(len(facts), 'fact')}.")
    changes = work_out(topics, say, dry_run)
    if not dry_run:
        say("Waiting for the workers to publish the revisions.")
        await_revisions(topics)
    for line in _lines(changes, shown):
        typer.echo(line)
    typer.echo(
        f"{'Would revise' if dry_run else 'Revised'} {counted(changes.assets, 'asset')}: "
        f"{counted(changes.new, 'stay')} in place of {changes.gone:,}."
    )


def _lines(changes: "Changes", shown: int) -> Iterator[str]:
    from gatetrail.schemas.times import format_time

    stays = changes.stays()[:shown].to_pylist()
    for stay in stays:
        start, end = (
            format_time(round(stay[name].timestamp() * 1000)) if stay[name] else "now"
            for name in ("start", "end")
        )
        where = f"{'at' if stay['state'] == 'at' else 'in transit from'} {stay['location'] or '?'}"
        yield (
            f"{'+' if stay['change'] > 0 else '-'} {stay['asset']}  {start} to {end}  {where} "
            f"({stay['evidence']}, {stay['confidence']:.0%})"
        )
    if stays and (more := changes.gone + changes.new - len(stays)):
        yield f"and {more:,} more; --show lists them."
    if days := {place: gain for place, gain in changes.days.items() if round(gain, 2)}:
        yield f"\n{'asset-days':>12}  location"
        for place in sorted(days, key=lambda place: (-abs(days[place]), place)):
            yield f"{days[place]:+12,.2f}  {place}"
        yield ""
