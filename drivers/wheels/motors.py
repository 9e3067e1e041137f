"""Two motors behind an H-bridge on the GPIO pins."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from drivers.wheels.gpio_chip import leave_low, pin_factory, wrap_pin_errors


class GpioMotors:
    """There is no speed loop: the duty cycle is the share of `full_speed`. Pins are claimed at first use."""

    error = ""

    def __init__(
        self,
        left_pins: Sequence[int],
        right_pins: Sequence[int],
        full_speed: float,
        *,
        phase_enable: bool = False,
        reverse: Sequence[bool] = (False, False),
    ):
        self._pins, self._phase_enable = (left_pins, right_pins), phase_enable
        self._full_speeds = [-full_speed if backwards else full_speed for backwards in reverse]
        self._motors: list[Any] = []
        self._lock = threading.RLock()

    def ready(self) -> bool:
        return True

    def set_speeds(self, left: float, right: float) -> None:
        with self._lock, wrap_pin_errors("the motors' pins"):
            try:
                self._claim()
                for motor, speed, full in zip(self._motors, (left, right), self._full_speeds, strict=True):
                    motor.value = max(-1.0, min(1.0, speed / full))
            except BaseException:
                self.close()
                raise

    def stop(self) -> None:
        with suppress(OSError):
            self.set_speeds(0.0, 0.0)

    def close(self) -> None:
        with self._lock:
            for motor, pins in zip(self._motors, self._pins, strict=False):
                factory = motor.pin_factory
                for step in (motor.stop, motor.close):
                    with suppress(Exception):
                        step()
                leave_low(factory, pins)
            self._motors = []

    def _claim(self) -> None:
        from gpiozero import Motor, PhaseEnableMotor

        for first, second, *enable in self._pins[len(self._motors) :]:
            if self._phase_enable:
                motor = PhaseEnableMotor(first, second, pin_factory=pin_factory())
            else:
                motor = Motor(first, second, enable=enable[0] if enable else None, pin_factory=pin_factory())
            self._motors.append(motor)
