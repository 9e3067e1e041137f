"""A simulated robot behind emulated devices, so that the real drivers can be run with no hardware."""

from __future__ import annotations

import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Self

from msgspec.structs import replace

from drivers.device import Clock
from drivers.emulators.arduino import ArduinoEmulator
from drivers.emulators.clock import PacedClock
from drivers.emulators.hokuyo import HokuyoEmulator
from drivers.emulators.line import Line
from drivers.emulators.rplidar import RPLidarEmulator
from drivers.emulators.streaming import LDRobotEmulator, YDLidarEmulator
from drivers.sim import A1, C1, URG_04LX, Chassis, Simulation
from drivers.sim.lidar import LD19, X4
from drivers.spinning.lidar import SpinningLidar
from drivers.supervisor import Supervisor
from drivers.wheels.arduino import Arduino
from drivers.wheels.kinematics import Wheels
from maps.files import save_map
from maps.grid import OccupancyGrid
from robot.hardware.devices import Hardware
from robot.service.build import build_service
from robot.service.estimator_loop import Observer
from robot.service.service import Service
from robot.settings.devices import LidarSettings, MotorSettings, WheelSettings
from robot.settings.sections import MapSettings, Settings

if TYPE_CHECKING:
    from drivers.emulators.pins import PinEmulator

LIDARS = {"A1": A1, "C1": C1, "URG-04LX": URG_04LX, "LD19": LD19, "X4": X4}
_Kind = Literal["rplidar", "hokuyo", "ldrobot", "ydlidar", "socket"]
_KINDS: dict[str | None, _Kind] = {
    "URG-04LX": "hokuyo",
    "LD19": "ldrobot",
    "X4": "ydlidar",
    "socket": "socket",
}
_EMULATORS: dict[_Kind, Callable[..., Line]] = {
    "rplidar": RPLidarEmulator,
    "hokuyo": HokuyoEmulator,
    "ldrobot": LDRobotEmulator,
    "ydlidar": YDLidarEmulator,
}
_RADIUS = 0.035
_TICKS = {"bridge": 1980}  # Its firmware needs many to hold a low speed. Mock pins are slow, and have 600.
_ENCODER_PINS = (17, 27), (23, 24)
_RESOLUTION = 0.05
_LAG_TIMEOUT_S = 0.1  # real seconds for which a slow thread may delay each time step
_POLL_S, _MAX_SLEEP_S = 0.0002, 0.01


class SimulatedRobot:
    """Its devices exist within its `with` block. It tours the world until a client drives it.

    For a service in this process, use `service`: time then runs at up to `speed`, and waits for whichever
    thread lags. For one in another, give a `clock` that counts real seconds from 0, and pass on `settings`.
    """

    def __init__(
        self,
        lidar: str | None = "A1",
        wheels: Literal["bridge", "quadrature", "socket", "none"] = "bridge",
        *,
        seed: int = 0,
        people: int = 0,
        speed: float = 1.0,
        clock: Clock | None = None,
    ) -> None:
        """Only the bridge has motors. Quadrature encoders are on mock pins, which one process alone sees."""
        self.simulation = Simulation(seed=seed, people=people, lidar=LIDARS.get(lidar or "", A1))
        self.clock = clock or PacedClock(speed)
        self.holds: list[Callable[[], bool]] = []
        """Time waits a little while any of these is true."""
        self.stride = 0.03
        """The most simulated seconds between two checks for slow threads. Longer is faster but coarser."""
        self.lidar: Line | None = None
        self.bridge: ArduinoEmulator | None = None
        self._pins: PinEmulator | None = None
        self._model, self._source, self._seed = lidar, wheels, seed
        self._kind = _KINDS.get(lidar, "rplidar")
        self._speed, self._ticks = speed, _TICKS.get(wheels, 600)
        self._sources: list[Supervisor] = []
        self._running, self._leaving = threading.Event(), threading.Event()

    def grid(self) -> OccupancyGrid:
        return self.simulation.world.grid(_RESOLUTION)

    def settings(self, base: Settings | None = None) -> Settings:
        """`base`, with this robot's devices in place of any others."""
        base = base or Settings()
        lidar = LidarSettings(
            kind=self._kind,
            port=None if self._kind == "socket" else str(self.folder / "lidar" / "*"),
            mask=base.lidar.mask,
        )
        wheels = _measured(self.simulation.chassis, self._ticks)
        if self.bridge:
            wheels = replace(wheels, source="bridge", port=self.bridge.port)
        else:
            wheels = replace(wheels, source=self._source)
        motors = replace(base.motors, kind="bridge") if self.bridge else MotorSettings()
        return replace(base, lidar=lidar, wheels=wheels, motors=motors)

    @contextmanager
    def service(
        self, base: Settings | None = None, with_map: bool = True, observers: Sequence[Observer] = ()
    ) -> Iterator[Service]:
        """One that knows where the robot starts. Time begins now, so run it at once.

        Its state is kept in a temporary folder. So are its maps, unless map.folder is set.
        """
        settings, start, map_file = self.settings(base), None, None
        if self._model == "A1":  # Its other modes have up to four times the rays to cast.
            settings = replace(settings, lidar=replace(settings.lidar, mode="Standard"))
        (maps := self.folder / "maps").mkdir(exist_ok=True)
        state = replace(settings.state, file=str(self.folder / "last-pose.json"))
        settings = replace(settings, map=MapSettings(folder=settings.map.folder or str(maps)), state=state)
        if with_map:
            settings = replace(settings, landmarks=replace(settings.landmarks, method="grid"))
            start, map_file = self.simulation.start, save_map(self.grid(), maps / "demo", overwrite=True)
        given = settings, self._hardware(settings), map_file, start, self._seed
        last_map = self.folder / "last-map.json"
        with build_service(*given, observers=observers, fall_back=True, last_map_file=last_map) as service:
            self.holds.append(lambda: service.inputs.has_scan)
            self._running.set()
            yield service

    def _hardware(self, settings: Settings) -> Hardware:
        hardware = Hardware(settings, self.clock)
        # Drivers sleep in real time.
        if isinstance(bridge := hardware.drivetrain.device, Arduino):
            bridge.period /= self._speed
            bridge.bootloader = 0.0  # This board has none.
        if isinstance(hardware.lidar, SpinningLidar):
            hardware.lidar.max_sleep /= self._speed
        self._sources = hardware.sources
        return hardware

    def __enter__(self) -> Self:
        simulation, clock = self.simulation, self.clock
        true_wheels = Wheels(_RADIUS, _RADIUS, simulation.chassis.track, self._ticks)
        with ExitStack() as held:
            self.folder = Path(held.enter_context(tempfile.TemporaryDirectory(prefix="piloc-")))
            if self._model and self._kind != "socket":
                (ports := self.folder / "lidar").mkdir()
                kind = _EMULATORS[self._kind]
                self.lidar = held.enter_context(kind(simulation, ports, self._model, clock=clock))
            if self._source == "bridge":
                bridge = ArduinoEmulator(simulation, self.folder, true_wheels, clock=clock)
                self.bridge = held.enter_context(bridge)
            elif self._source == "quadrature":
                from drivers.emulators.pins import PinEmulator

                self._pins = held.enter_context(
                    PinEmulator(simulation, true_wheels, _ENCODER_PINS, clock=clock)
                )
            if isinstance(clock, PacedClock):
                pacer = threading.Thread(target=self._pace, args=(clock,), name="pacer", daemon=True)
                pacer.start()
                held.callback(pacer.join)
                held.callback(self._running.set)
                held.callback(self._leaving.set)
            self._held = held.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def _pace(self, clock: PacedClock) -> None:
        lines = [line for line in (self.lidar, self.bridge) if line]
        self._running.wait()
        while not self._leaving.is_set():
            # Drivers time their handshake in real time, so the clock must not run faster while one opens.
            opening = any(s.is_opening for s in self._sources) and not any(line.muted for line in lines)
            clock.allow(self.stride)
            clock.speed = min(self._speed, 1.0) if opening else self._speed
            time.sleep(min(self.stride / clock.speed / 2, _MAX_SLEEP_S))
            for emulator in (*lines, self._pins):
                if emulator:
                    emulator.pump()
            deadline = time.monotonic() + _LAG_TIMEOUT_S
            while time.monotonic() < deadline and (
                any(line.has_unread for line in lines) or any(hold() for hold in self.holds)
            ):
                time.sleep(_POLL_S)


def _measured(chassis: Chassis, ticks: int) -> WheelSettings:
    """The wheels as their owner would measure them: a little wrong."""
    return WheelSettings(
        left_radius=_RADIUS * chassis.left_scale,
        right_radius=_RADIUS * chassis.right_scale,
        track=chassis.track * chassis.track_scale,
        ticks_per_turn=ticks,
        left_pins=_ENCODER_PINS[0],
        right_pins=_ENCODER_PINS[1],
    )
