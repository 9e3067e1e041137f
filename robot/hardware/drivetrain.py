"""Builds the wheels' encoders and motors from their settings. Building touches no hardware."""

import time
from dataclasses import dataclass

from drivers.device import Clock, Device, Motors
from drivers.wheels.arduino import Arduino
from drivers.wheels.encoders import GpiozeroEncoders, KernelEncoders
from drivers.wheels.kill_guard import KillGuard
from drivers.wheels.kinematics import Wheels
from drivers.wheels.motors import GpioMotors
from drivers.wheels.speed_limiter import Limits, SpeedLimiter
from piloc.errors import InputError
from robot.settings.devices import MotorSettings, WheelSettings


@dataclass(frozen=True)
class Drivetrain:
    device: Device | None
    """Yields odometry. None if there is none, or if it comes over the socket."""
    limiter: SpeedLimiter | None


def build_drivetrain(
    wheels: WheelSettings, motors: MotorSettings, clock: Clock = time.monotonic
) -> Drivetrain:
    bridge = None
    if wheels.source == "bridge" and wheels.port:
        bridge = Arduino(wheels_of(wheels), wheels.port, wheels.baud, clock=clock)
    limiter = _build_limiter(wheels, motors, bridge, clock)
    if not wheels.on_gpio:
        return Drivetrain(bridge, limiter)
    encoders = (KernelEncoders if wheels.source == "gpiod" else GpiozeroEncoders)(
        wheels_of(wheels),
        wheels.left_pins,
        wheels.right_pins,
        lambda: limiter.directions if limiter else (1, 1),
        clock=clock,
    )
    return Drivetrain(encoders, limiter)


def wheels_of(settings: WheelSettings) -> Wheels:
    left, right = settings.left_radius or settings.radius, settings.right_radius or settings.radius
    if not (left and right and settings.track and settings.ticks_per_turn):
        raise InputError("the wheels' size is unknown; set wheels.radius, track and ticks_per_turn")
    return Wheels(
        left,
        right,
        settings.track,
        settings.ticks_per_turn,
        swap=settings.swap,
        reverse_left=settings.reverse_left,
        reverse_right=settings.reverse_right,
    )


def stop_target(wheels: WheelSettings, motors: MotorSettings) -> list[str]:
    """What `emergency.stop` needs to reach these motors."""
    if motors.kind != "bridge":
        return ["pins", *map(str, motors.left_pins + motors.right_pins)]
    if not wheels.port:
        raise InputError('motors.kind is "bridge", but its port is unknown; set wheels.port')
    return ["bridge", wheels.port, str(wheels.baud)]


def _build_limiter(
    wheels: WheelSettings, settings: MotorSettings, bridge: Arduino | None, clock: Clock
) -> SpeedLimiter | None:
    if settings.kind == "none":
        return None
    if wheels.track is None:
        raise InputError("motors cannot steer without the wheel separation; set wheels.track")
    motors: Motors
    if settings.kind == "bridge":
        if bridge is None:
            raise InputError('motors.kind is "bridge", which needs its counts; set wheels.source = "bridge"')
        motors, release = bridge, None
    else:
        motors = on_pins = _build_gpio_motors(wheels, settings)
        release = on_pins.close
    limits = Limits(
        speed=settings.max_speed,
        turn_rate=settings.max_turn_rate,
        acceleration=settings.max_acceleration,
        turn_acceleration=settings.max_turn_acceleration,
        rim_speed=settings.full_speed,
    )
    guard = KillGuard(stop_target(wheels, settings))
    return SpeedLimiter(motors, wheels.track, limits, guard=guard, release=release, clock=clock)


def _build_gpio_motors(wheels: WheelSettings, settings: MotorSettings) -> GpioMotors:
    shared = {*wheels.left_pins, *wheels.right_pins} & {*settings.left_pins, *settings.right_pins}
    if wheels.on_gpio and shared:
        raise InputError(f"GPIO {min(shared)} is in both [wheels] and [motors]; give each wire its own pin")
    return GpioMotors(
        settings.left_pins,
        settings.right_pins,
        settings.full_speed,
        phase_enable=settings.kind == "phase_enable",
        reverse=(settings.reverse_left, settings.reverse_right),
    )
