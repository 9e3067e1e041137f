"""Encoders and an H-bridge on gpiozero's mock pins, on the simulated robot's wheels."""

from __future__ import annotations

import math
import os
import threading
import time
from contextlib import ExitStack
from typing import Any, Self
from unittest.mock import patch

from gpiozero import Device
from gpiozero.pins.mock import MockFactory, MockPWMPin

from drivers.device import Clock
from drivers.sim.simulation import Simulation
from drivers.wheels.edges import next_channel
from drivers.wheels.kinematics import Wheels, base_speeds

_POLL = 0.004
_Sides = tuple[tuple[int, ...], ...]


class PinEmulator:
    """While it is entered, gpiozero has mock pins, in this process and in its children.

    `wheels` are the true ones. The autopilot drives until a motor first gets power.
    """

    def __init__(
        self,
        sim: Simulation,
        wheels: Wheels,
        encoder_pins: _Sides = (),
        motor_pins: _Sides = (),
        *,
        phase_enable: bool = False,
        full_speed: float = 0.6,
        clock: Clock = time.monotonic,
    ):
        """Pins are the left side's, then the right's. One pin a side makes a one-channel encoder."""
        self.factory = MockFactory(pin_class=MockPWMPin)
        self.duties = (0.0, 0.0)
        """Each motor's power, from -1 to 1."""
        self._sim, self._wheels, self._clock = sim, wheels, clock
        self._encoders = [[self.factory.pin(number) for number in side] for side in encoder_pins]
        self._motors = [[self.factory.pin(number) for number in side] for side in motor_pins]
        self._phase_enable, self._full_speed = phase_enable, full_speed
        self._counts = self._counts_now()
        self._to_drop = 0
        self._lock, self._stopping = threading.Lock(), threading.Event()
        self._held = ExitStack()

    def __enter__(self) -> Self:
        self._held.enter_context(patch.object(Device, "pin_factory", self.factory))
        self._held.enter_context(patch.dict(os.environ, GPIOZERO_PIN_FACTORY="mock"))
        self._held.callback(self.factory.reset)
        thread = threading.Thread(target=self._serve, name="emulator pins", daemon=True)
        thread.start()
        self._held.callback(thread.join)
        self._held.callback(self._stopping.set)
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def drop(self, count: int) -> None:
        """The next edges happen, but no callback is called."""
        with self._lock:
            self._to_drop += count

    def pump(self) -> None:
        """Catches up with the clock. The emulator's thread does so by itself, and a test may do so sooner."""
        with self._lock:
            counts = self._counts_now()
            for pins, old, new in zip(self._encoders, self._counts, counts, strict=False):
                for _ in range(abs(new - old)):
                    self._toggle(pins[next_channel([pin.state for pin in pins], new - old)])
            self._counts = counts
            if self._motors and (duties := tuple(map(self._duty, self._motors))) != self.duties:
                left, right = self.duties = duties[0], duties[1]
                speeds = base_speeds(
                    left * self._full_speed, right * self._full_speed, self._sim.chassis.track
                )
                self._sim.drive(*speeds)
            for pins in self._encoders + self._motors:
                for pin in pins:
                    pin.clear_states()

    def _counts_now(self) -> list[int]:
        now = self._clock()
        self._sim.advance_to(now)
        return [math.floor(ticks) for ticks in self._wheels.ticks(*self._sim.wheel_travel_at(now))]

    def _toggle(self, pin: Any) -> None:
        if self._to_drop:
            self._to_drop -= 1
            pin._change_state(not pin.state)
            return
        # A mock pin fails if its callback is taken away in the middle of an edge.
        with pin._when_changed_lock:
            (pin.drive_low if pin.state else pin.drive_high)()

    def _duty(self, pins: list[Any]) -> float:
        levels: list[float] = [pin.state if pin.function == "output" else 0.0 for pin in pins]
        first, second, *enable = levels
        if self._phase_enable:
            return -second if first else second
        return (first - second) * math.prod(enable)

    def _serve(self) -> None:
        while not self._stopping.wait(_POLL):
            self.pump()
