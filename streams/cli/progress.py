"""What a command tells its user while it works."""

import typer


def say(text: str) -> None:
    """On standard error, so that standard output holds only the result."""
    typer.echo(text, err=True)
