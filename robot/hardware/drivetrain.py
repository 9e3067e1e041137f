"""Builds the wheels' encoders and motors from their settings. Building touches no hardware."""

import json
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

from drivers.device import Clock, Device
from drivers.wheels.arduino import FRAME_RATE, WEAKEST_TICKS, Arduino
from drivers.wheels.encoders import GpiozeroEncoders, KernelEncoders
from drivers.wheels.kill_guard import GuardedMotors
from drivers.wheels.kinematics import Wheels
from drivers.wheels.speed_limiter import Limits, SpeedLimiter
from drivers.wheels.wheel_check import WheelCheck, WheelFault
from piloc.errors import InputError
from robot.settings.devices import MotorSettings, WheelSettings

_WEAKEST_POWER = 0.25  # under this share of full power, a geared motor may not start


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
    tick = wheels_of(wheels).tick if wheels.source not in ("none", "socket") else 0.0
    if settings.kind == "bridge":
        if bridge is None:
            raise InputError('motors.kind is "bridge", which needs its counts; set wheels.source = "bridge"')
        motors = GuardedMotors(stop_target(wheels, settings), bridge)
        weak = (WEAKEST_TICKS - 0.5) * tick * FRAME_RATE  # Commands are rounded.
    else:
        motors = GuardedMotors(["gpio", json.dumps(gpio_motor_arguments(wheels, settings))])
        weak = _WEAKEST_POWER * settings.full_speed
    limits = Limits(
        speed=settings.max_speed,
        turn_rate=settings.max_turn_rate,
        acceleration=settings.max_acceleration,
        turn_acceleration=settings.max_turn_acceleration,
        rim_speed=settings.full_speed,
    )
    check, explain = WheelCheck(wheels.track, tick, weak), partial(_explain, wheels, settings)
    return SpeedLimiter(motors, wheels.track, limits, check=check, explain=explain, clock=clock)


def _explain(wheels: WheelSettings, motors: MotorSettings, fault: WheelFault) -> str:
    if not (side := fault.side):
        return "no odometry is coming: check the encoders' health. Stop driving, then try again"
    pins = wheels.left_pins if (side == "left") != wheels.swap else wheels.right_pins
    wires = f"the {side} encoder's wires" + (
        f" (GPIO {' and '.join(map(str, pins))})" if wheels.on_gpio else ""
    )
    if fault.miswired and not fault.opposed:
        return f"the {side} wheel has never counted: check {wires}, then turn the wheel by hand to try it"
    if not fault.opposed:
        return (
            f"the {side} wheel is driven but does not count: free it, or ask for more speed; if it did turn, "
            f"check {wires}. Stop driving, then try again"
        )
    if not fault.miswired:
        return f"the {side} wheel went against its command, as if pushed. Stop driving, then try again"
    fix = f"swap A and B of {wires}, which no setting can fix"
    if motors.kind != "bridge":
        fix = f"if it does turn backwards, change motors.reverse_{side}; otherwise swap A and B of {wires}"
    return f"the {side} wheel counts against its command: {fix}. Then restart piloc"


def gpio_motor_arguments(wheels: WheelSettings, settings: MotorSettings) -> dict[str, Any]:
    shared = {*wheels.left_pins, *wheels.right_pins} & {*settings.left_pins, *settings.right_pins}
    if wheels.on_gpio and shared:
        raise InputError(f"GPIO {min(shared)} is in both [wheels] and [motors]; give each wire its own pin")
    return {
        "left_pins": settings.left_pins,
        "right_pins": settings.right_pins,
        "full_speed": settings.full_speed,
        "phase_enable": settings.kind == "phase_enable",
        "reverse": (settings.reverse_left, settings.reverse_right),
    }
