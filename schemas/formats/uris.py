"""EPCIS names everything by URI, so a name that is none is wrapped in one."""

import re
from urllib.parse import quote, unquote

_OURS = "urn:gatetrail:"
_URI = re.compile(r"(urn:|https?://[\w.-]+/)([\w.~!$&'()*+,;=:@/?-]|%[0-9A-Fa-f]{2})+", re.ASCII)


def to_uri(name: str, kind: str) -> str:
    """The name of an `asset` or a `location` as a URI."""
    if _URI.fullmatch(name) and not name.startswith(_OURS):
        return name
    return f"{_OURS}{kind}:{quote(name, safe='')}"


def from_uri(uri: str, kind: str) -> str:
    """Undo `to_uri`."""
    name = uri.removeprefix(f"{_OURS}{kind}:")
    return uri if name == uri else unquote(name)
