"""GS1 keys in the canonical form: the element string, as it is printed under a barcode."""

import re

# GS1's 82 characters, in which serials are written.
CHARACTER = r"""[!"%-?A-Z_a-z]"""
_SERIAL = re.compile(f"{CHARACTER}+")
# A serial may hold what looks like the next application identifier. A backslash tells them apart.
_LIKE_A_FIELD = re.compile(r"(?=\([0-9]{2,4}\))")
_LONGEST_SERIAL = {"grai": 16, "sgtin": 20, "giai": 24}


def check_digit(digits: str) -> str:
    """GS1's modulo 10: weights of 3 and 1 by turns, from the right."""
    codes = digits.encode()
    tripled, plain = codes[::-2], codes[-2::-2]
    zeros = ord("0") * (3 * len(tripled) + len(plain))
    return str((zeros - 3 * sum(tripled) - sum(plain)) % 10)


def escape(serial: str) -> str:
    """A serial as it stands in an element string."""
    return _LIKE_A_FIELD.sub(r"\\", serial) if "(" in serial else serial


def from_epc(scheme: str, company: str, reference: str, serial: str) -> str | None:
    """The key that an EPC's fields stand for, if they are of the right sizes.

    A GIAI has no reference but its serial, and an SSCC has no serial.
    """
    size = len(company) + len(reference)
    # An SSCC's extension digit and a GTIN's indicator go in front of the company prefix.
    led = reference[:1] + company + reference[1:]
    if scheme == "sscc":
        return f"(00){led}{check_digit(led)}" if size == 17 and not serial else None
    if len(serial) > _LONGEST_SERIAL[scheme] or not _SERIAL.fullmatch(serial):
        return None
    if scheme == "grai" and size == 12:
        return f"(8003)0{company}{reference}{check_digit(company + reference)}{escape(serial)}"
    if scheme == "sgtin" and size == 13:
        return f"(01){led}{check_digit(led)}(21){escape(serial)}"
    if scheme == "giai" and size + len(serial) <= 30:
        return f"(8004){company}{escape(serial)}"
    return None
