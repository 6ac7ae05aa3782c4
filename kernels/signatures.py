"""What the kernels' arguments hold: each name gives a dtype and a shape.

A singular is one row, which numba passes by reference. `Out[...]` marks an argument that the
kernel writes to; all others are only read.
"""

from typing import Annotated, TypeVar

from gatetrail.kernels.runtime.jit import Array, Record

Written = TypeVar("Written")
Out = Annotated[Written, "written"]

Pool = Annotated[Record, "tables.POOL"]
Thesis = Annotated[Record, "symmetric.THESIS"]
Passage = Annotated[Record, "records.PASSAGE"]
Passages = Annotated[Array, "records.PASSAGE [n]"]
Readings = Annotated[Array, "records.READING [n]"]
Trail = Annotated[Record, "records.TRAIL"]
Trails = Annotated[Array, "records.TRAIL [n]"]
Stay = Annotated[Record, "records.STAY"]
Stays = Annotated[Array, "records.STAY [n]"]
Hop = Annotated[Record, "records.HOP"]
Hops = Annotated[Array, "records.HOP [n]"]
Load = Annotated[Record, "records.MATES"]
Loads = Annotated[Array, "records.MATES [n], largest first"]
Burst = Annotated[Record, "hop_counts.BURST"]
Bursts = Annotated[Array, "hop_counts.BURST [2^k]: a hash table"]
Links = Annotated[Array, "hop_counts.LINK [n]"]
FoundLinks = Annotated[Array, "loads.FOUND [n]"]
Route = Annotated[Record, "hypotheses.EXPLANATION"]
Routes = Annotated[Array, "hypotheses.EXPLANATION [n]"]
Declared = Annotated[Record, "tables.DECLARED"]
Outage = Annotated[Record, "outages.OUTAGE"]
Spans = Annotated[Array, "expected_counts.SPAN [n]"]
Findings = Annotated[Array, "findings.FINDING [n]"]
Gate = Annotated[Record, "gate_health.GATE"]
Gates = Annotated[Array, "gate_health.GATE [locations]"]
Beats = Annotated[Array, "gate_health.BEATING [n]"]
GateCount = Annotated[Record, "gate_census.COUNT"]
GateCounts = Annotated[Array, "gate_census.COUNT [n]"]
Modes = Annotated[Array, "switching_filter.MODE [modes]"]
Blocks = Annotated[Array, "schedule.BLOCK [n]"]
Survivor = Annotated[Record, "symmetric_viterbi.SURVIVORS"]
Survivors = Annotated[Array, "symmetric_viterbi.SURVIVORS [assets]"]
Gap = Annotated[Array, "float64 [state before, state after]"]
Gaps = Annotated[Array, "float64 [gaps, state before, state after]"]
Messages = Annotated[Array, "float64 [gaps, state]"]
Shares = Annotated[Array, "float [durations.BINS]"]
Sums = Annotated[Array, "float32 durations.SUMS_SHAPE"]
Cumulative = Annotated[Array, "float64 [hypotheses.NODES + 1]"]
Keys = Annotated[Array, "uint64 [locations]: a hash of each name"]
Int32s = Annotated[Array, "int32"]
Int64s = Annotated[Array, "int64"]
UInt64s = Annotated[Array, "uint64"]
Flags = Annotated[Array, "bool"]
Floats = Annotated[Array, "float64"]
Bytes = Annotated[Array, "uint8"]
