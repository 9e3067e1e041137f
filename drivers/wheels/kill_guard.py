"""A child process that stops the motors if this one dies with no chance to."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

# A shell waits, being a small fraction of Python's size. A line dismisses it; the pipe's end sets it off.
# systemd signals every process of a unit, and its watchdog does so with ABRT.
_WAIT = 'trap "" ABRT HUP INT QUIT TERM; read -r line || exec "$@"'


class KillGuard:
    def __init__(self, target: Sequence[str]):
        """`target` is as for `emergency.stop`."""
        self._command = [sys.executable, "-P", "-m", "drivers.wheels.emergency", *target]
        self._child: subprocess.Popen[bytes] | None = None

    def arm(self) -> None:
        """Starts the child unless it is waiting already."""
        if self._child and self._child.poll() is None:
            return
        self.dismiss()
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
        self._child = subprocess.Popen(
            ["/bin/sh", "-c", _WAIT, "piloc-motor-guard", *self._command],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
            # Or a kill of the whole process group would take the guard too.
            start_new_session=True,
        )

    def dismiss(self) -> None:
        child, self._child = self._child, None
        if child:
            child.communicate(b"\n")
