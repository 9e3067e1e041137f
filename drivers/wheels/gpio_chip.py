"""The Raspberry Pi's GPIO chip, whose number changes with the model and the kernel."""

from __future__ import annotations

import fcntl
import functools
import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from drivers.device import DeviceError

LABELS = ("pinctrl-rp1", "pinctrl-bcm2711", "pinctrl-bcm2835")
_DEVICES = Path("/dev")
_GET_CHIP_INFO, _INFO_SIZE, _LABEL = 0x8044B401, 68, slice(32, 64)
_factory_lock = threading.Lock()


def find_gpio_chip() -> Path:
    """The GPIO chip's character device, such as /dev/gpiochip0."""
    forbidden = False
    # Raspberry Pi OS keeps a link under the chip's old number.
    for chip in sorted({path.resolve() for path in _DEVICES.glob("gpiochip*")}):
        try:
            if _label_of(chip) in LABELS:
                return chip
        except OSError as error:
            forbidden |= isinstance(error, PermissionError)
    if forbidden:
        raise DeviceError(
            "the GPIO chips may not be opened: add this user to the group gpio, then log in again"
        )
    raise DeviceError(f"no GPIO chip has the label {' or '.join(LABELS)}: is this a Raspberry Pi?")


def pin_factory() -> Any:
    """gpiozero's factory if somebody chose one, or else lgpio on the Pi's chip, with no silent fallback."""
    from gpiozero import Device

    with _factory_lock:
        if os.environ.get("GPIOZERO_PIN_FACTORY", "lgpio").lower() != "lgpio":
            Device.ensure_pin_factory()
        return Device.pin_factory or _lgpio_factory(int(find_gpio_chip().name.removeprefix("gpiochip")))


@contextmanager
def wrap_pin_errors(pins: str) -> Iterator[None]:
    """Each GPIO library has exceptions of its own, few of them OSErrors."""
    try:
        yield
    except DeviceError:
        raise
    except Exception as error:
        raise DeviceError(
            f"{pins} cannot be used ({error}): check their numbers, and that no other program has them"
        ) from error


def leave_low(factory: Any, pins: Iterable[int]) -> None:
    """gpiozero leaves closed pins floating, which an H-bridge may take for high."""
    for number in pins:
        with suppress(Exception):
            factory.pin(number).input_with_pull("down")


@functools.cache
def _lgpio_factory(chip: int) -> Any:
    try:
        with _in_writable_folder():
            from gpiozero.pins.lgpio import LGPIOFactory
    except ImportError as error:
        raise DeviceError(
            "lgpio is missing: install python3-lgpio, and make piloc's venv with --system-site-packages"
        ) from error
    except OSError as error:
        raise DeviceError(
            "lgpio cannot make its pipe: start piloc in a folder that it may write to"
        ) from error
    return LGPIOFactory(chip=chip)


@contextmanager
def _in_writable_folder() -> Iterator[None]:
    """Importing lgpio makes a pipe in the working folder. It opens both ends, so the folder may then go."""
    with ExitStack() as undo:
        # All threads share the working folder, so it is changed only if necessary.
        if not os.access(Path.cwd(), os.W_OK | os.X_OK):
            spare = undo.enter_context(tempfile.TemporaryDirectory(prefix="piloc-"))
            # There is no way back into another user's closed home.
            back = os.open("." if os.access(".", os.X_OK) else "/", os.O_PATH)
            undo.callback(os.close, back)
            undo.callback(os.fchdir, back)
            os.chdir(spare)
        yield


def _label_of(chip: Path) -> str:
    with chip.open("rb", buffering=0) as file:
        info = fcntl.ioctl(file, _GET_CHIP_INFO, bytes(_INFO_SIZE))
    return info[_LABEL].partition(b"\0")[0].decode(errors="replace")
