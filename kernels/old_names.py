"""Names of earlier releases, which go on working with a DeprecationWarning.

The table covers all three packages. It lives here because this is the one that must import
nothing of the others. Paths leave out the leading `gatetrail.`.
"""

import functools
import sys
import warnings
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# A package stands for all that is in it.
MODULES = {
    "kernels.best_scores": "kernels.inference.symmetric_viterbi",
    "kernels.cache": "kernels.runtime.cache",
    "kernels.chain": "kernels.inference.chain",
    "kernels.copies": "kernels.model.cloned_tags",
    "kernels.due": "kernels.steps.schedule",
    "kernels.durations": "kernels.model.durations",
    "kernels.explanation": "kernels.model.hypotheses",
    "kernels.findings": "kernels.alerts.asset_alerts",
    "kernels.gaps": "kernels.model.gaps",
    "kernels.health": "kernels.alerts.gate_health",
    "kernels.hops": "kernels.model.hop_counts",
    "kernels.hybrid": "kernels.alerts.switching_filter",
    "kernels.jit": "kernels.runtime.jit",
    "kernels.layout": "kernels.records",
    "kernels.loads": "kernels.model.loads",
    "kernels.names": "kernels.runtime.interning",
    "kernels.outages": "kernels.model.outages",
    "kernels.passages": "kernels.steps.ingest",
    "kernels.review": "kernels.steps.decode",
    "kernels.routes": "kernels.model.routes",
    "kernels.spelling": "kernels.steps.event_json",
    "kernels.stays": "kernels.inference.stays",
    "kernels.symmetric": "kernels.model.symmetric",
    "kernels.tables": "kernels.model.tables",
    "kernels.tail": "kernels.model.open_gap",
    "kernels.tallies": "kernels.inference.expected_counts",
    "kernels.trellis": "kernels.inference.trellis",
    "kernels.weakness": "kernels.model.weak_tags",
    "streams.access": "streams.common.access",
    "streams.capacity": "streams.planning.capacity",
    "streams.cli.bill": "streams.cli.commands.bill",
    "streams.cli.broker": "streams.cli.commands.broker",
    "streams.cli.capacity": "streams.cli.commands.capacity",
    "streams.cli.correct": "streams.cli.commands.correct",
    "streams.cli.demo": "streams.cli.commands.demo",
    "streams.cli.eta": "streams.cli.commands.eta",
    "streams.cli.evaluate": "streams.cli.commands.evaluate",
    "streams.cli.explain": "streams.cli.commands.explain",
    "streams.cli.export": "streams.cli.commands.export",
    "streams.cli.forecast": "streams.cli.commands.forecast",
    "streams.cli.intake": "streams.cli.commands.intake",
    "streams.cli.learn": "streams.cli.commands.learn",
    "streams.cli.publish": "streams.cli.commands.publish",
    "streams.cli.reprocess": "streams.cli.commands.reprocess",
    "streams.cli.serve": "streams.cli.commands.serve",
    "streams.cli.settle": "streams.cli.commands.settle",
    "streams.cli.simulate": "streams.cli.commands.simulate",
    "streams.cli.status": "streams.cli.commands.status",
    "streams.cli.stock": "streams.cli.commands.stock",
    "streams.cli.topics": "streams.cli.commands.topics",
    "streams.cli.watch": "streams.cli.commands.watch",
    "streams.cli.worker": "streams.cli.commands.worker",
    "streams.console.api": "streams.console.routes.pool",
    "streams.console.bills": "streams.console.routes.bills",
    "streams.console.capacity": "streams.console.routes.capacity",
    "streams.console.eta": "streams.console.routes.eta",
    "streams.console.forecast": "streams.console.routes.forecast",
    "streams.console.routing": "streams.console.routes.shared",
    "streams.eta": "streams.planning.eta",
    "streams.evaluation.sweep": "streams.simulation.sweep",
    "streams.explaining.findings": "streams.explaining.model_summary",
    "streams.explaining.stories": "streams.explaining.alternatives",
    "streams.forecast": "streams.planning.forecast",
    "streams.intake.sorting": "streams.intake.validation",
    "streams.kafka.reprocessing": "streams.control.reprocess",
    "streams.kafka.settling": "streams.control.settle",
    "streams.kafka.status": "streams.control.status",
    "streams.kafka.vigil": "streams.control.settle_monitor",
    "streams.ledger.books": "streams.ledger.closed_bills",
    "streams.ledger.folding": "streams.ledger.writes",
    "streams.metrics": "streams.common.metrics",
    "streams.plots": "streams.common.plots",
    "streams.tracker.answers": "streams.tracker.output",
    "streams.tracker.defaults": "streams.model.defaults",
    "streams.tracker.hops": "streams.tracker.hop_table",
    "streams.tracker.packing": "streams.tracker.state_codec",
    "streams.tracker.shapes": "streams.model.durations",
    "streams.tracker.tabulate": "streams.model.compile",
    "streams.tracker.watch": "streams.tracker.gate_health",
    "streams.words": "streams.common.words",
    "streams.worker.board": "streams.control.cluster_state",
    "streams.worker.journal": "streams.worker.changelog",
    "streams.worker.kafka": "streams.worker.kafka_transport",
    "streams.worker.lookout": "streams.worker.stuck_transactions",
    "streams.worker.sorting": "streams.worker.routing",
    "streams.worker.tally": "streams.worker.step_stats",
    "streams.worker.ticking": "streams.worker.watermarks",
}
# By today's module: the old name, and the new one. `module:name` is in another module.
NAMES = {
    "kernels.alerts.asset_alerts": {
        "CLOCK_SKEW": "kernels.alerts.gate_health:CLOCK_SKEW",
        "FINDING": "kernels.alerts.findings:FINDING",
        "GATE_DEGRADED": "kernels.alerts.gate_health:GATE_DEGRADED",
        "GATE_DOWN": "kernels.alerts.gate_health:GATE_DOWN",
    },
    "kernels.alerts.gate_health": {
        "blank": "kernels.alerts.gate_census:blank",
        "has_vanished": "kernels.alerts.gate_census:has_vanished",
        "take_census": "kernels.alerts.gate_census:take_census",
        "tick_of": "kernels.alerts.gate_census:period_of",
    },
    "kernels.inference.chain": {
        "note_all_loads": "kernels.steps.note_loads:note_all_loads",
        "note_loads": "kernels.steps.note_loads:note_loads",
    },
    "kernels.records": {"COMPLETE": "REACH_OVER", "FROZEN": "FINAL", "freezes_at": "final_at"},
    "kernels.steps.decode": {"fetch_ahead": "fetch_trails", "review": "decode_trails"},
    "streams.console.models": {"Alert": "streams.ledger.results:Raised"},
    "streams.console.routes.pool": {
        "alerts": "streams.console.routes.alerts:alerts",
        "location": "streams.console.routes.locations:location",
        "locations": "streams.console.routes.locations:locations",
        "series": "streams.console.routes.locations:series",
    },
    "streams.control.cluster_state": {"Board": "ClusterState"},
    "streams.control.settle": {"read_board": "read_cluster_state"},
    "streams.control.settle_monitor": {"Vigil": "SettleMonitor"},
    "streams.evaluation.reports": {"sweep_report": "streams.simulation.sweep:sweep_report"},
    "streams.learning.em": {
        "FEWEST_READINGS": "streams.learning.selection:FEWEST_READINGS",
        "learn": "streams.learning.selection:learn",
    },
    "streams.tracker.gate_health": {"GateWatch": "GateMonitor"},
    "streams.worker.changelog": {"Journal": "Changelog"},
    "streams.worker.memory": {"calm_collector": "tune_gc", "give_back": "release_memory"},
    "streams.worker.routing": {"Sorted": "Routed", "sort_messages": "route_messages"},
    "streams.worker.service": {"Pulse": "Heartbeat"},
    "streams.worker.step_stats": {"Tally": "StepStats"},
    "streams.worker.stuck_transactions": {"Lookout": "OpenTransactionMonitor"},
    "streams.worker.watermarks": {"Ticker": "WatermarkTracker"},
}
# By today's class: old attributes, and old keyword arguments as `method(argument)`.
MEMBERS = {
    "ClusterState": {"hear": "apply"},
    "EventClock": {"hear": "merge"},
    "GateMonitor": {"tick": "period"},
    "Partition": {"ticker": "watermarks"},
    "Tracker": {
        "gate_watch": "gate_monitor",
        "hear_outages": "apply_outages",
        "answer(folded)": "complete",
        "due(folded)": "complete",
        "forget_hops(folded)": "complete",
    },
    "Worker": {"board": "cluster_state", "hear": "follow_ticks"},
}


def install() -> None:
    """Let the old module paths be imported."""
    sys.meta_path.append(_Finder())


def forward_old_names(module: str) -> Callable[[str], Any]:
    """A `__getattr__` for a module that has kept its path, but has an entry in `NAMES`."""

    def find(name: str) -> Any:
        if name not in NAMES[module.removeprefix("gatetrail.")]:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, new = _home_of(module, name)
        _warn(f"{module}.{name}", f"{home.__name__}.{new}")
        return getattr(home, new)

    return find


def keeps_old_names(kind: Class) -> Class:
    """Give a class the attributes and keyword arguments that `MEMBERS` lists for it."""
    for old, new in MEMBERS[kind.__name__].items():
        member, _, argument = old.removesuffix(")").partition("(")
        if argument:
            setattr(kind, member, _with_old_argument(getattr(kind, member), argument, new))
        else:
            setattr(kind, member, _old_attribute(f"{kind.__name__}.{old}", new))
    return kind


def _old_attribute(old: str, new: str) -> property:
    def read(owner: object) -> Any:
        _warn(old, new)
        return getattr(owner, new)

    return property(read, lambda owner, value: setattr(owner, new, value))


def _with_old_argument(method: Callable[..., Any], old: str, new: str) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(*arguments: Any, **named: Any) -> Any:
        if old in named:
            _warn(f"The argument {old}", new)
            named[new] = named.pop(old)
        return method(*arguments, **named)

    return call


def _home_of(module: str, name: str) -> tuple[ModuleType, str]:
    """Where a name that was in one of today's modules is now, and what it is called."""
    new = NAMES.get(module.removeprefix("gatetrail."), {}).get(name, name)
    other, _, new = new.rpartition(":")
    return import_module(f"gatetrail.{other}" if other else module), new


def _moved_to(path: str) -> str | None:
    for old, new in MODULES.items():
        if f"{path}.".startswith(f"gatetrail.{old}."):
            return path.replace(old, new, 1)
    return None


def _warn(old: str, new: str) -> None:
    warnings.warn(f"{old} is deprecated. Use {new}.", DeprecationWarning, stacklevel=3)


class _OldModule(ModuleType):
    """Stands in for a module that has moved: reading and setting a name reach the new one."""

    def __getattr__(self, name: str) -> Any:
        path = str(_moved_to(self.__name__))
        if name == "__all__":
            new = import_module(path)
            names = [*vars(new), *NAMES.get(path.removeprefix("gatetrail."), ())]
            return getattr(new, name, [each for each in names if not each.startswith("_")])
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(*_home_of(path, name))

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("__") or isinstance(value, _OldModule):
            super().__setattr__(name, value)
        else:
            setattr(*_home_of(str(_moved_to(self.__name__)), name), value)


class _Finder:
    """Comes last on `sys.meta_path`, so it is asked only for modules that have no file."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if _moved_to(name) else None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _OldModule(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(str(_moved_to(module.__name__)))
        _warn(module.__name__, new.__name__)
