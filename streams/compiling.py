"""Say so when the kernels are being compiled: a silent minute looks like a hang."""

import logging
from typing import Any

from numba.core import config, event

from gatetrail.schemas.errors import GatetrailError

log = logging.getLogger(__name__)

if config.DISABLE_JIT:
    raise GatetrailError("NUMBA_DISABLE_JIT is set, and the kernels run only compiled. Unset it.")


class _Notice(event.Listener):  # type: ignore[misc]
    """numba sends this event only for a kernel that is not in its cache."""

    given = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("gatetrail.")
        if ours and not self.given:
            self.given = True
            log.warning("Compiling the kernels. This can take a minute or two, and is done once.")

    def on_end(self, ended: Any) -> None:
        """There is nothing to add."""


event.register("numba:compile", _Notice())
