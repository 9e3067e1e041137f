"""The guard: it stops the motors when the service's commands stop coming, or its pipe closes.

Each line on stdin is two rim speeds. Each is answered by a line on stdout, which is empty or an error.
Everything is imported and opened before the first answer, so that a stop needs no time on a slow Pi.
"""

from __future__ import annotations

import os
import select
import signal
import sys
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack, chdir, suppress
from typing import TYPE_CHECKING

from drivers.wheels import emergency

if TYPE_CHECKING:
    from drivers.wheels.motors import GpioMotors

HEARTBEAT_S = 0.3
_RETRY_S = 1.0

SetSpeeds = Callable[[float, float], None]


def guard(set_speeds: SetSpeeds, stop: Callable[[], None]) -> None:
    """`stop` is for when the service has failed while the motors run."""
    speeds, unread, data = [0.0, 0.0], b"", b"?"
    while data:
        try:
            set_speeds(*speeds)
            error = ""
        except OSError as failure:
            error, speeds = str(failure).replace("\n", " "), [0.0, 0.0]
        with suppress(OSError):
            os.write(1, error.encode(errors="replace") + b"\n")
        timeout = HEARTBEAT_S if any(speeds) else _RETRY_S if error else None
        if select.select([0], [], [], timeout)[0] and (data := os.read(0, 65536)):
            *lines, unread = (unread + data).split(b"\n")
            speeds = [*map(float, lines[-1].split())] if lines else speeds
        elif any(speeds):
            speeds = [0.0, 0.0]
            with suppress(OSError):  # A microcontroller whose port has gone stops by itself.
                stop()


def _gpio(arguments: str, held: ExitStack) -> GpioMotors:
    import json

    from drivers.wheels.motors import GpioMotors

    # lgpio makes a pipe in the working folder, and must not share the one that brings the service its edges.
    with suppress(OSError):
        folder = tempfile.TemporaryDirectory(prefix="piloc-", dir=os.environ.get("RUNTIME_DIRECTORY"))
        held.enter_context(chdir(held.enter_context(folder)))
    motors = GpioMotors(**json.loads(arguments))
    held.callback(motors.close)
    return motors


def main(target: Sequence[str]) -> None:
    """`target` is "bridge", a port and a baud rate; or "gpio" and `GpioMotors`' arguments as JSON."""
    # systemd signals every process of a unit, and its watchdog does so with ABRT.
    for number in signal.SIGABRT, signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM:
        signal.signal(number, signal.SIG_IGN)
    os.set_blocking(1, False)
    if target[0] == "bridge":
        import serial  # noqa: F401

        guard(lambda left, right: None, lambda: emergency.stop(target))  # The service drives it.
        return
    with ExitStack() as held:
        motors = _gpio(target[1], held)
        guard(motors.set_speeds, motors.stop)


if __name__ == "__main__":
    main(sys.argv[1:])
