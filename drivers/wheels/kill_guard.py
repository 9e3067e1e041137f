"""The service's side of the guard: a child process that stops the motors if this one freezes or dies."""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from drivers.device import DeviceError, Motors

UNANSWERED_S = 1.0
"""A guard that has not answered for this long is frozen, and is replaced."""
_RESTART_S = 1.0
_EXIT_S = 10.0


class GuardedMotors:
    """`Motors` that move only while the guard is ready. Each `set_speeds` is also its heartbeat.

    `target` is as for `guard_process`. The guard itself drives motors on GPIO, since a line has one owner and
    a frozen owner would keep it. A microcontroller is driven from here, as `direct`. Calls need a lock.
    """

    def __init__(self, target: Sequence[str], direct: Motors | None = None) -> None:
        self._command = [sys.executable, "-P", "-m", "drivers.wheels.guard_process", *target]
        self._direct = direct
        self._child: subprocess.Popen[bytes] | None = None
        self._answered, self._error, self._unread = False, "", b""
        self._asked_at: float | None = None
        self._restart_at, self._has_driven = 0.0, False

    @property
    def error(self) -> str:
        return self._error or (self._direct.error if self._direct else "")

    def ready(self) -> bool:
        """Starts the guard if none runs, and takes its answers. Never waits."""
        if self._child:
            self._read_answers(self._child)
        elif time.monotonic() >= self._restart_at:
            self._start()
        return self._answered and not self._error and (self._direct is None or self._direct.ready())

    def set_speeds(self, left: float, right: float) -> None:
        if not (self._answered and self._send(left, right)):
            raise DeviceError(self.error or "the motors' guard process is not ready")
        self._has_driven = True
        if self._direct:
            self._direct.set_speeds(left, right)

    def stop(self) -> None:
        if self._direct:
            self._direct.stop()
        if self._answered:
            self._send(0.0, 0.0)

    def close(self) -> None:
        """`direct` is also a device, which its supervisor closes."""
        self.stop()
        # A guard that was lost may have left a pin high, which a new one lowers.
        if not self._end() and self._has_driven and not self._direct:
            self._start()
            self._end()
        self._has_driven = False

    def _end(self) -> bool:
        """True if the guard ended by itself, and so has stopped the motors."""
        if (child := self._child) is None:
            return False
        with suppress(OSError, subprocess.TimeoutExpired):
            child.communicate(timeout=_EXIT_S if self._answered or self._has_driven else 0)
        self._discard(child, "")
        return child.returncode == 0

    def _start(self) -> None:
        paths = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")]
        self._restart_at = time.monotonic() + _RESTART_S
        try:
            self._child = child = subprocess.Popen(
                self._command,
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, paths))},
                # Or a signal to the whole process group would take the guard too.
                start_new_session=True,
            )
        except OSError as error:
            self._error = f"the motors' guard process cannot start ({error.strerror})"
            return
        for pipe in filter(None, (child.stdin, child.stdout)):
            os.set_blocking(pipe.fileno(), False)

    def _send(self, left: float, right: float) -> bool:
        self._asked_at = self._asked_at or time.monotonic()
        with suppress(OSError):
            return bool(
                self._child and self._child.stdin and self._child.stdin.write(b"%r %r\n" % (left, right))
            )
        return False

    def _read_answers(self, child: subprocess.Popen[bytes]) -> None:
        assert child.stdout
        data = child.stdout.read(65536)  # None if there is nothing yet
        *answers, self._unread = (self._unread + (data or b"")).split(b"\n")
        if answers:
            self._answered, self._error, self._asked_at = True, answers[-1].decode(errors="replace"), None
        if data == b"" or (self._asked_at and time.monotonic() - self._asked_at > UNANSWERED_S):
            self._discard(child, "the motors' guard process has stopped, and is being started again")

    def _discard(self, child: subprocess.Popen[bytes], error: str) -> None:
        """The next guard begins by stopping the motors."""
        with child:
            child.kill()
        self._child, self._answered, self._error, self._unread, self._asked_at = None, False, error, b"", None
