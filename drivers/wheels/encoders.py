"""Encoders wired to the GPIO pins."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from drivers.device import Clock, DeviceError
from drivers.extras import how_to_install
from drivers.wheels.edge_events import EdgeEvents
from drivers.wheels.edges import DEBOUNCE_S, EdgeCounter
from drivers.wheels.gpio_chip import find_gpio_chip, pin_factory, wrap_pin_errors
from drivers.wheels.kinematics import Pair, Wheels, roll
from estimator.geometry import Pose
from estimator.readings import Odometry

if TYPE_CHECKING:
    from gpiod import LineRequest

Pins = tuple[int, ...]

_PERIOD = 0.025
_KERNEL_QUEUE = 1024
"""The most events that Linux keeps for one request."""


class _Encoders(ABC):
    def __init__(
        self,
        wheels: Wheels,
        left_pins: Pins,
        right_pins: Pins,
        directions: Callable[[], Pair] = lambda: (1, 1),
        *,
        clock: Clock = time.monotonic,
        period: float = _PERIOD,
    ):
        """`directions` gives each wheel's sign, which an encoder with one channel cannot measure."""
        self.description = f"encoders on GPIO {', '.join(map(str, left_pins + right_pins))}"
        self.counters: Counter[str] = Counter()
        self._wheels, self._pins, self._directions = wheels, (left_pins, right_pins), directions
        self._clock, self._period = clock, period
        self._pose = Pose()
        self._held = ExitStack()
        self._edges: list[EdgeCounter] = []
        self._ticks, self._lost = (0, 0), 0

    def open(self) -> None:
        self.close()
        self._ticks, self._lost = (0, 0), 0
        with wrap_pin_errors(f"the {self.description}"):
            self._edges = [self._watch(pins) for pins in self._pins]

    def read(self) -> list[Odometry]:
        time.sleep(self._period)
        self._catch_up()
        first, second = self._edges
        t, ticks, lost = self._clock(), (first.ticks, second.ticks), first.lost + second.lost
        left, right = self._wheels.travel(ticks[0] - self._ticks[0], ticks[1] - self._ticks[1])
        if len(first.levels) == 1:
            left_sign, right_sign = self._directions()
            left, right = abs(left) * left_sign, abs(right) * right_sign
        if lost > self._lost:
            self.counters["lost_edges"] += lost - self._lost
        self._ticks, self._lost = ticks, lost
        self._pose = roll(self._pose, left, right, self._wheels.track)
        return [Odometry(t, self._pose)]

    def close(self) -> None:
        with suppress(Exception):
            self._held.close()

    @abstractmethod
    def _watch(self, pins: Pins) -> EdgeCounter:
        """Claims one encoder's pins, until `_held` closes."""

    @abstractmethod
    def _catch_up(self) -> None:
        """Feeds the counters with the edges so far."""


class GpiozeroEncoders(_Encoders):
    """Takes each pin's edges, because gpiozero's RotaryEncoder counts one in four and hides its losses."""

    def _watch(self, pins: Pins) -> EdgeCounter:
        from gpiozero import InputDevice

        factory = pin_factory()
        inputs = [self._held.enter_context(InputDevice(n, pull_up=True, pin_factory=factory)) for n in pins]
        counter = EdgeCounter([int(device.pin.state) for device in inputs])
        for device, callback in zip(inputs, (counter.on_a, counter.on_b), strict=False):
            device.pin.edges = "both"
            if type(factory).__name__ != "RPiGPIOFactory":  # It debounces in whole milliseconds.
                device.pin.bounce = DEBOUNCE_S
            device.pin.when_changed = callback
            self._held.callback(setattr, device.pin, "when_changed", None)
        return counter

    def _catch_up(self) -> None:
        """gpiozero's own thread does."""


class KernelEncoders(_Encoders):
    """The kernel queues and numbers the edges, so none is lost unnoticed while Python is busy."""

    _queues: tuple[tuple[LineRequest, EdgeEvents], ...] = ()

    def close(self) -> None:
        self._queues = ()
        super().close()

    def _watch(self, pins: Pins) -> EdgeCounter:
        try:
            from gpiod import LineSettings, request_lines
            from gpiod.line import Bias, Edge
        except ImportError as error:
            raise DeviceError(f"gpiod 2 is missing; {how_to_install('gpiod')}") from error
        settings = LineSettings(edge_detection=Edge.BOTH, bias=Bias.PULL_UP)
        request = request_lines(
            str(find_gpio_chip()), config={pins: settings}, consumer="piloc", event_buffer_size=_KERNEL_QUEUE
        )
        self._held.callback(request.release)
        events = EdgeEvents(EdgeCounter([request.get_value(pin).value for pin in pins]), pins)
        self._queues += ((request, events),)
        return events.counter

    def _catch_up(self) -> None:
        for request, events in self._queues:
            now = time.monotonic_ns()
            events.add(request.read_edge_events(_KERNEL_QUEUE) if request.wait_edge_events(0) else (), now)
