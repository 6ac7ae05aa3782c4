"""The facts that are in force, as the ticks topic carries them.

Each *edition* adds facts to the one before it, which it names. Of two that follow the same one, the
first to be whole stands, so all readers agree, and two `apply` commands cannot both act on an
outdated view. The first edition of an epoch follows its plan, and editions go on through repairs.
"""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence

from gatetrail.schemas.errors import GatetrailError
from gatetrail.schemas.facts import Fact, Facts, ModelInForce
from gatetrail.schemas.facts_json import decode_fact, encode_facts
from gatetrail.schemas.internal import AboutFacts, Adoption, EditionPart, Harmless, Plan

PART_BYTES = 900_000  # a message holds 1 MB


class OvertakenError(GatetrailError):
    """Another command's edition or plan came first, so this one's does not stand."""


READERS = "readers"  # the `command` of the facts that workers take from the readers topic


def from_readers(facts: Sequence[Fact]) -> bool:
    """Whether nobody but the readers has given any of them."""
    return all(fact.command == READERS for fact in facts)


def digest(facts: Sequence[Fact]) -> str:
    """A name for some facts. Their identifiers are random, so no others have it."""
    return hashlib.sha256(" ".join(fact.id for fact in facts).encode()).hexdigest()[:16]


def edition_parts(epoch: int, after: str, facts: Sequence[Fact]) -> list[EditionPart]:
    """The messages of an edition."""
    packed, name = zlib.compress(encode_facts(facts)), f"{epoch}.{digest(facts)}"
    pieces = [packed[start : start + PART_BYTES] for start in range(0, len(packed), PART_BYTES)]
    return [EditionPart(epoch, after, name, n, len(pieces), data) for n, data in enumerate(pieces)]


class Editions:
    """Those of the current plan. Edition n is the facts that the first n + 1 have added."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.keys: set[bytes] = set()  # of all that is stored about editions, of any epoch
        self._plan: Plan | None = None
        self._added: list[list[Fact]] = []
        self._latest: Facts | None = None
        self._parts: defaultdict[tuple[str, str], dict[int, bytes]] = defaultdict(dict)
        self._following: dict[str, tuple[str, bytes]] = {}  # name and content, by predecessor
        self._adopted: defaultdict[tuple[int, int], dict[int, int]] = defaultdict(dict)
        self._harmless: set[Harmless] = set()

    def __len__(self) -> int:
        return len(self.names)

    @property
    def head(self) -> str:
        """What the next edition must follow."""
        return self.names[-1] if self.names else self._plan.origin if self._plan else ""

    @property
    def latest(self) -> Facts:
        """The facts in force."""
        self._latest = self._latest or self.edition(len(self) - 1)
        return self._latest

    def edition(self, number: int) -> Facts:
        """The facts that were in force then."""
        return Facts(fact for added in self._added[: number + 1] for fact in added)

    def added(self, number: int) -> list[Fact]:
        """The facts that came with an edition."""
        return self._added[number]

    def adoptions(self, partition: int) -> dict[int, int]:
        """For later editions than the first, the offset from which a partition has used each."""
        return self._adopted[self._plan.base if self._plan else 0, partition]

    @property
    def model(self) -> ModelInForce | None:
        """The one that the workers track with. A later one waits for a repair."""
        return self.repaired.model

    @property
    def repaired(self) -> Facts:
        """The facts that the last repair went by, or that the epoch began with."""
        return self.edition(self._plan.edition if self._plan else 0)

    @property
    def unrepaired(self) -> list[Fact]:
        """The facts that may change what the workers had taken before they heard of them."""
        return [fact for number in self.unrepaired_numbers for fact in self._added[number]]

    def unrepaired_editions(self) -> Iterator[tuple[Facts, list[Fact]]]:
        """The same by edition, each with the facts that were in force before it."""
        return ((self.edition(n - 1), self._added[n]) for n in self.unrepaired_numbers)

    @property
    def unrepaired_numbers(self) -> list[int]:
        """The numbers of those editions."""
        if not (plan := self._plan):
            return []
        later = range(plan.edition + 1, len(self))
        return [number for number in later if Harmless(plan.base, number) not in self._harmless]

    def begin(self, plan: Plan) -> None:
        """Go over to a new plan."""
        if not self._plan or plan.origin != self._plan.origin:
            self.names, self._added, self._latest = [], [], None
        self._plan = plan
        self._extend()

    def add(self, message: AboutFacts) -> None:
        """Take in a message of the ticks topic."""
        self.keys.add(message.key)
        if isinstance(message, Harmless):
            self._harmless.add(message)
            return
        if isinstance(message, Adoption):
            self._adopted[message.epoch, message.partition][message.edition] = message.offset
            return
        parts = self._parts[message.after, message.name]
        parts[message.part] = message.data
        if len(parts) == message.parts:
            packed = b"".join(parts.pop(number) for number in range(message.parts))
            self._following.setdefault(message.after, (message.name, packed))
            self._extend()

    def _extend(self) -> None:
        while self._plan and self.head in self._following:
            name, packed = self._following.pop(self.head)
            lines = zlib.decompress(packed).splitlines()
            self._added.append([decode_fact(line, "a fact on the ticks topic") for line in lines])
            self.names.append(name)
            self._latest = None
