"""python -m ops.ahead [protocol] [forecast] [scale]"""

import sys

from ops.ahead import pools, protocol

PARTS = {"protocol": protocol.main, "forecast": pools.forecasts, "scale": pools.scale}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"There is no part {min(unknown)!r}. The parts are {', '.join(PARTS)}.")
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
