"""Facts as lines of JSON: on a topic, and in the folder that `export --facts` writes."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import VERSION, Fact, Facts, GateRow
from gatetrail.schemas.files.output import open_output
from gatetrail.schemas.identifiers import LATEST_RULES
from gatetrail.schemas.times import find_zone

FILE_NAME = "facts.jsonl"


class Folder(NamedTuple):
    """What a folder of facts holds: with the readings, all that the stays depend on."""

    facts: Facts
    rules: int  # the version of the rules for identifiers


class _Versioned(Struct):
    version: int


class _Header(_Versioned):
    rules: Annotated[int, Meta(ge=1, le=LATEST_RULES)]


def encode_facts(facts: Iterable[Fact]) -> bytes:
    """A line of JSON for each."""
    return msgspec.json.Encoder().encode_lines(facts)


def decode_fact(line: bytes, place: str) -> Fact:
    """One fact. `place` is for the error."""
    fact: Fact = _decode(line, Fact, place)
    if isinstance(fact.states, GateRow):
        try:
            find_zone(fact.states.timezone)
        except GatetrailError:
            raise GatetrailError(
                f"{place}: this machine knows no time zone {fact.states.timezone!r}. Update its "
                "time zone data."
            ) from None
    return fact


def check_folder(folder: Path) -> None:
    """Refuse, before any long work, a place where no folder of facts can be written."""
    if folder.exists() and not folder.is_dir():
        raise GatetrailError(f"--facts {folder} is a file. Name a folder.")
    if not folder.resolve().parent.is_dir():
        raise GatetrailError(
            f"--facts {folder}: there is no folder {folder.parent}. Make it first."
        )


def save_facts(content: Folder, folder: Path) -> None:
    """Write a folder of facts, whole or not at all."""
    folder.mkdir(exist_ok=True)
    with open_output(folder / FILE_NAME) as file:
        file.write(msgspec.json.encode(_Header(VERSION, content.rules)) + b"\n")
        file.write(encode_facts(content.facts.all))


def load_facts(folder: Path) -> Folder:
    """Read a folder of facts."""
    path = folder / FILE_NAME
    try:
        raw = path.read_bytes()
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise GatetrailError(
            f"Cannot read {path}: {cause}. Name a folder that `gatetrail export --facts` wrote."
        ) from None
    numbered = enumerate(text.encode().splitlines(), 1)
    lines = [(line, f"{path}, line {number}") for number, line in numbered if line.strip()]
    first, place = lines[0] if lines else (b"", str(path))
    rules = _decode(first, _Header, place).rules
    return Folder(Facts(decode_fact(*line) for line in lines[1:]), rules)


def _decode(line: bytes, kind: type, place: str) -> Any:
    try:
        if (version := msgspec.json.decode(line, type=_Versioned).version) > VERSION:
            raise GatetrailError(
                f"{place} has format version {version}, and this gatetrail reads up to {VERSION}. "
                "Upgrade gatetrail."
            )
        return msgspec.json.decode(line, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise GatetrailError(
            f"{place} cannot be read: {error}. If a later gatetrail wrote it, upgrade; otherwise "
            "put back what gatetrail wrote."
        ) from None
