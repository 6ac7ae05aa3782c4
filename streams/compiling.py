"""When the kernels are not in their cache: say so, and compile the largest beside the others."""

import atexit
import logging
import os
import subprocess
import sys
from contextlib import suppress
from typing import Any

from numba.core import config, event

from gatetrail.kernels.runtime.cache import COMPILING
from gatetrail.schemas.errors import GatetrailError

log = logging.getLogger(__name__)

# A tracker needs these first. If they are missing, so is `decode_trails`, which takes the longest.
_FIRST_NEEDED = ("kernels.model.durations", "kernels.runtime.interning", "kernels.steps.ingest")
_HELP = "from gatetrail.kernels.steps.compile_ahead import compile_ahead; compile_ahead({})"

if config.DISABLE_JIT:
    raise GatetrailError("NUMBA_DISABLE_JIT is set, and the kernels run only compiled. Unset it.")


class _Listener(event.Listener):  # type: ignore[misc]
    """Hears of each kernel that is not in its cache."""

    told = helped = learning = False

    def on_start(self, started: Any) -> None:
        kernel = started.data["dispatcher"]
        module = kernel.py_func.__module__
        if module.startswith("gatetrail.") and not self.told:
            self.told = True  # A silent wait looks like a hang.
            log.warning("Compiling the kernels that this needs, in under a minute. They are kept.")
        can_share = kernel._cache.cache_path and (os.cpu_count() or 1) > 1
        if module.endswith(_FIRST_NEEDED) and can_share and not self.helped:
            self.helped = True
            _start_helper(self.learning)

    def on_end(self, ended: Any) -> None:
        """There is nothing to add."""


def expect_learning() -> None:
    """Have a helper, if one is needed, compile the largest kernel of learning too."""
    listener.learning = True


def _start_helper(learning: bool) -> None:
    """Its work comes through the cache. If it fails, this process compiles those itself."""
    with suppress(OSError):
        command = [sys.executable, "-P", "-c", _HELP.format(learning)]
        quiet = subprocess.DEVNULL
        helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(helper.wait)
        atexit.register(helper.kill)


listener = _Listener()
event.register(COMPILING, listener)
