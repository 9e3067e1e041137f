"""Stops the motors from outside the process that drove them.

The robot rolls while this starts, so the microcontroller's path imports next to nothing, and no NumPy.
"""

from __future__ import annotations

import glob
import sys
from collections.abc import Sequence

ARDUINO_STOP = b"\rm 0 0\r"
"""The first return ends any request that was cut short."""


def stop(target: Sequence[str]) -> None:
    """`target` is "bridge", a port and a baud rate, or "pins" and their numbers. Raises an OSError."""
    kind, *details = target
    if kind == "bridge":
        _stop_arduino(details[0], int(details[1]))
    else:
        _stop_pins(tuple(map(int, details)))


def _stop_arduino(pattern: str, baud: int) -> None:
    import serial

    paths = glob.glob(glob.escape(pattern)) or glob.glob(pattern)  # noqa: PTH207
    if len(paths) != 1:
        raise OSError(f"{pattern} matches {len(paths)} ports: check the cable and wheels.port")
    # No lock is asked for: a dying owner may still hold it, and a stop is always safe to send.
    with serial.Serial(paths[0], baud, write_timeout=0.5) as port:
        port.write(ARDUINO_STOP)


def _stop_pins(pins: tuple[int, ...]) -> None:
    from gpiozero import OutputDevice

    from drivers.wheels.gpio_chip import leave_low, pin_factory, wrap_pin_errors

    failures = []
    for number in pins:
        try:
            with wrap_pin_errors("the motors' pins"):
                factory = pin_factory()
                OutputDevice(number, initial_value=False, pin_factory=factory).close()
            leave_low(factory, (number,))
        except OSError as error:
            failures.append(error)
    if failures:
        raise failures[0]


if __name__ == "__main__":
    try:
        stop(sys.argv[1:])
    except OSError as failure:
        sys.exit(f"piloc: the motors could not be stopped: {failure}")
