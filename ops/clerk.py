"""What an office does to a running pool: it gives facts, finds late readings, and repairs."""

import random
import subprocess
from collections import Counter
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from gatetrail.schemas.model import Learned, load_model, save_model
from gatetrail.schemas.times import format_time
from gatetrail.streams.simulation.delivery import write_evidence
from ops.drill import Drill

DAY_MS = 86_400_000
MOST_TRIES = 4  # A command may give up while a broker is down, and says to run it again.


class Clerk:
    """Each method is one chore, done with the commands that a user has."""

    def __init__(self, drill: Drill, seed: int) -> None:
        self.done = Counter[str]()
        self._drill, self._rng = drill, random.Random(seed)
        self._models = ["model.toml", "alone.toml"]
        model = load_model(drill.folder / "model.toml")
        assert isinstance(model, Learned)
        save_model(alone := replace(model, loads=None), drill.folder / "alone.toml")
        for name, each in zip(self._models, (model, alone), strict=True):
            save_model(replace(each, trust=each.trust / 2), drill.folder / f"wary-{name}")

    def add_gate(self) -> None:
        """It has sent nothing, so no repair is needed."""
        row = f"door-{self._rng.randrange(10**6)},{self._gate()}"
        self._run("apply", "--gates", self._file(f"gate,location\n{row}\n"))

    def move_gate(self) -> None:
        """With a date a week back."""
        row = f"{self._gate()},annex,{format_time(self._drill.now_ms - 7 * DAY_MS)}"
        self._run("apply", "--gates", self._file(f"gate,location,valid_from\n{row}\n"), "--repair")

    def find_late_reading(self) -> None:
        """One that is a month old, or else the oldest."""
        self._drill.send_withheld(self._drill.now_ms - 30 * DAY_MS)
        self._run("repair")

    def swap_model(self) -> None:
        """One for all history, and another from the settled time. The first repair is killed."""
        self._models.reverse()
        self._run("apply", "--model", self._models[0])
        self._run("apply", "--model", f"wary-{self._models[0]}", "--from", "settled")
        doomed = self._drill.start_command("repair")
        with suppress(subprocess.TimeoutExpired):
            doomed.wait(self._rng.uniform(1, 8))
        self.done["repair killed"] += doomed.poll() is None
        doomed.kill()
        self._run("repair")

    def hand_in_papers(self) -> None:
        """The sites, all notes and stocktakes so far, and the trucks' last three days."""
        evidence, now_ms = self._drill.evidence, self._drill.now_ms
        assert evidence
        age_ms = now_ms - np.asarray(evidence.positions["time"]).astype(np.int64)
        so_far = evidence._replace(
            shipments=[note for note in evidence.shipments if note.departed < now_ms],
            counts=[count for count in evidence.counts if count.time < now_ms],
            positions=evidence.positions.filter((age_ms > 0) & (age_ms < 3 * DAY_MS)),
        )
        write_evidence(so_far, self._drill.folder)
        kinds = "sites", "shipments", "counts", "positions"
        self._run("apply", *(f"--{kind}={kind}.csv" for kind in kinds), "--repair")

    def change_register(self) -> None:
        """Days ago one asset got another's tag, one was lost and one was retired."""
        first, second, third, fourth = (
            each[1] for each in self._rng.sample(self._drill.messages, 4)
        )
        time = format_time(self._drill.now_ms - self._rng.randrange(10) * DAY_MS)
        rows = f"{first},retag,{time},{second}\n{third},lost,{time},\n{fourth},retired,{time},\n"
        self._run("apply", "--register", self._file(f"asset,event,time,tag\n{rows}"), "--repair")

    def _gate(self) -> str:
        return self._rng.choice(self._drill.gates)

    def _file(self, text: str) -> str:
        (self._drill.folder / "rows.csv").write_text(text)
        return "rows.csv"

    def _run(self, command: str, *arguments: str) -> None:
        for tries in range(1, MOST_TRIES + 1):
            try:
                self._drill.run_command(command, *arguments)
            except RuntimeError as error:
                if "Traceback" in str(error) or tries == MOST_TRIES:
                    raise
                self.done["command run again"] += 1
            else:
                self.done[command] += 1
                return
