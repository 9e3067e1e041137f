"""`piloc teleop` as a real process, in a pty with an emulated terminal at its other end."""

import fcntl
import os
import select
import struct
import subprocess
import termios
import time
from contextlib import contextmanager

import pyte

from tests.robot.support import PATIENCE, PILOC

UP, DOWN, RIGHT, LEFT = "\x1b[A", "\x1b[B", "\x1b[C", "\x1b[D"


class Terminal:
    """It reads and answers only within `until`. At other times it is as good as stalled."""

    def __init__(self):
        self.master, self.slave = os.openpty()
        self.screen = pyte.Screen(80, 24)
        self.screen.write_process_input = self.type
        self.output = b""
        self.modes = termios.tcgetattr(self.slave)
        self._stream = pyte.ByteStream(self.screen)
        self.resize(80, 24)

    def resize(self, columns, rows):
        self.screen.resize(rows, columns)
        fcntl.ioctl(self.master, termios.TIOCSWINSZ, struct.pack("4H", rows, columns, 0, 0))

    def type(self, keys):
        os.write(self.master, keys.encode())

    def text(self):
        return "\n".join(self.screen.display)

    def read(self, seconds=0.03):
        if select.select([self.master], [], [], seconds)[0]:
            self.output += (data := os.read(self.master, 65536))
            self._stream.feed(data)

    def until(self, condition, holding=""):
        """`condition` is a function, or words to see. The key `holding` repeats meanwhile."""
        deadline, repeat = time.monotonic() + PATIENCE, 0
        while not (condition() if callable(condition) else condition in self.text()):
            assert time.monotonic() < deadline, f"waited in vain for {condition}:\n{self.text()}"
            if holding and time.monotonic() >= repeat:
                self.type(holding)
                repeat = time.monotonic() + 0.06
            self.read()

    def is_restored(self):
        left = self.output.rfind(b"\x1b[?1049l") > self.output.rfind(b"\x1b[?1049h")
        return left and not self.screen.cursor.hidden and termios.tcgetattr(self.slave) == self.modes

    def ended(self):
        self.until(lambda: self.process.poll() is not None and self.is_restored())
        return self.process.returncode


@contextmanager
def teleop(address, *words, **env):
    terminal = Terminal()
    with subprocess.Popen(
        [*PILOC, "teleop", "--connect", str(address), *words],
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal.slave),
        env={**os.environ, "TERM": "xterm-256color", "LC_ALL": "C.UTF-8", "NO_COLOR": "", **env},
        process_group=0,
    ) as terminal.process:
        try:
            terminal.until("Q quit")
            yield terminal
        finally:
            terminal.process.kill()
            os.close(terminal.master)
            os.close(terminal.slave)
