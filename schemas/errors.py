"""The one kind of error that is shown to a user as it stands."""


class GatetrailError(Exception):
    """Something the user can put right. The text names the place, the cause and the remedy."""
