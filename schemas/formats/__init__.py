"""What readers and EPCIS systems send, recognised by content. See docs/formats.md."""

from gatetrail.schemas.formats.decoding import decode, recognises
from gatetrail.schemas.formats.payload import EventFault, Payload, withdraw

__all__ = ["EventFault", "Payload", "decode", "recognises", "withdraw"]
