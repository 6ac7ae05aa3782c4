"""Tag events of the Impinj R700 and of Zebra's IoT Connector."""

from base64 import b64decode

from msgspec import Struct, field

from gatetrail.schemas.formats.events import Broken, Outcome, PassedOver, Sighting

STATUS = PassedOver("status")
_ZEBRA_TAG_TYPES = ("SIMPLE", "INVENTORY", "PORTAL", "CONVEYOR", "CUSTOM")


class _ImpinjTag(Struct, rename="camel"):
    epc: str | None = None
    epc_hex: str | None = None
    tid: str | None = None
    tid_hex: str | None = None
    antenna_port: int | None = None
    last_seen_time: str | None = None


class ImpinjEvent(Struct):
    timestamp: str | None = None
    hostname: str | None = None
    tag: _ImpinjTag | None = field(default=None, name="tagInventoryEvent")
    early_tag: _ImpinjTag | None = field(default=None, name="TagInventoryEvent")


class _ZebraTag(Struct, rename="camel"):
    id_hex: str | None = None
    antenna: int | str | None = None
    host_name: str | None = None
    tid: str | None = field(default=None, name="TID")


class ZebraEvent(Struct):
    data: _ZebraTag
    timestamp: str | None = None
    type: str | None = None


def read_impinj(event: ImpinjEvent, reader: str | None) -> Outcome:
    """Read a tag inventory event. `reader` stands in for a missing `hostname`."""
    tag = event.tag or event.early_tag or _ImpinjTag()
    gate = _gate(event.hostname or reader, tag.antenna_port)
    if not (tag.epc_hex or tag.epc):
        return Broken("missing_field", "tagInventoryEvent has neither epcHex nor epc", gate)
    if gate is None:
        return Broken("missing_field", "hostname is missing: have the reader report it")
    try:
        epc, tid = _hex(tag.epc_hex, tag.epc), _hex(tag.tid_hex, tag.tid)
    except ValueError:
        return Broken("bad_identifier", "epc and tid must be base64url", gate)
    # `timestamp` is when the event was queued, so it is only the next best thing.
    return Sighting([epc], gate, tag.last_seen_time or event.timestamp, tid=tid)


def read_zebra(event: ZebraEvent, reader: str | None) -> Outcome:
    """Read a tag data event or a management event."""
    tag = event.data
    gate = _gate(reader or tag.host_name, tag.antenna)
    if not tag.id_hex:
        if event.type and event.type.upper() not in _ZEBRA_TAG_TYPES:
            return STATUS
        return Broken("missing_field", "data.idHex is missing or empty", gate)
    if gate is None:
        detail = "a Zebra event does not name its reader: name it in the URL, key or topic"
        return Broken("missing_field", detail)
    return Sighting([_hex(tag.id_hex)], gate, event.timestamp, tid=_hex(tag.tid))


def _gate(reader: str | None, antenna: int | str | None) -> str | None:
    if not reader or reader.isspace():
        return None
    return reader if antenna is None else f"{reader.strip()}:{antenna}"


def _hex(as_hex: str | None, as_base64: str | None = None) -> str | None:
    """Upper case, because Zebra writes lower and Impinj upper, and a tag passes both."""
    if not as_hex and as_base64:
        padded = as_base64 + "=" * (-len(as_base64) % 4)
        as_hex = b64decode(padded, altchars="-_", validate=True).hex()
    return as_hex.upper() if as_hex else None
