"""From bytes to readings, whichever format the bytes are in."""

import codecs
import re

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.formats.bounds import check_count
from gatetrail.schemas.formats.json_events import json_events
from gatetrail.schemas.formats.payload import Payload, gather
from gatetrail.schemas.formats.xml_events import xml_events
from gatetrail.schemas.limits import MAX_DOCUMENT_BYTES
from gatetrail.schemas.rules import Zones

_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_XML = re.compile(rb"\s*<[?!A-Za-z]")
_EPCIS_XML = re.compile(rb"EPCIS(Query)?Document|urn:epcglobal:epcis")
_VENDOR_JSON = re.compile(
    rb'"(?:[tT]agInventoryEvent|inventoryStatusEvent|epcisBody|queryResults)"\s*:\s*\{'
    rb'|"(?:@context|eventTimeZoneOffset)"\s*:|"EPCIS(?:Query)?Document"'
    rb'|"data"\s*:\s*\{[^{}]{0,2000}"idHex"|"type"\s*:\s*"heartbeat"'
)


def recognises(head: bytes) -> bool:
    """Is this the start of an Impinj, Zebra or EPCIS document, or of a stream of them?"""
    head = _as_utf8(head, errors="ignore").lstrip()
    if _XML.match(head):
        return bool(_EPCIS_XML.search(head))
    return head.startswith((b"{", b"[")) and bool(_VENDOR_JSON.search(head))


def decode(payload: bytes, *, reader: str | None, now_ms: int, zone: Zones = None) -> Payload:
    """Sort a payload's events into readings, faults and those passed over.

    `reader` names the reader where the events do not. GatetrailError is raised only if the whole
    payload is unusable; the caller adds where it came from.
    """
    check_count(len(payload), MAX_DOCUMENT_BYTES, "bytes")
    try:
        text = _as_utf8(payload, errors="strict")
    except UnicodeDecodeError:
        raise GatetrailError("The document is broken UTF-16. Send it again, in UTF-8.") from None
    if not text or text.isspace():
        raise GatetrailError("The document is empty. Send JSON events or EPCIS XML.")
    if _XML.match(text):
        events = xml_events(text.lstrip(), "utf-8" if payload.startswith(_UTF16_MARKS) else None)
    else:
        # A name taken from a file's can hold bytes that are no text.
        events = json_events(text, reader and reader.encode(errors="replace").decode())
    return gather(events, now_ms, zone)


def _as_utf8(text: bytes, errors: str) -> bytes:
    if text.startswith(_UTF16_MARKS):
        return text.decode("utf-16", errors).encode()
    return text.removeprefix(codecs.BOM_UTF8)
