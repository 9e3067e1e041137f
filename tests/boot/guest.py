"""A virtual machine with one core, 512 MB and no network, whose time is counted in instructions."""

import itertools
import json
import os
import queue
import socket
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress

from tests.robot.support import wait_until

ZERO_2_W = 3
"""qemu's shift, at which a guest is about as slow as one core of that Pi."""
_TIMEOUT_S = 600


class Guest:
    def __init__(self, folder):
        self._folder, self._now, self._numbers = folder, 0.0, itertools.count()
        self._wires = {}

    def clock(self):
        """The guest's time, for the emulators. It goes on from where the last boot ended."""
        return self._now

    @contextmanager
    def booted(self, shift=1):
        """Leaving the block is a power cut."""
        folder = self._folder
        with ExitStack() as held:
            sockets = held.enter_context(tempfile.TemporaryDirectory())
            words = f"""qemu-system-x86_64 -m 512 -cpu Nehalem -nic none -display none
                -icount shift={shift},sleep=on
                -kernel {folder}/base/boot/vmlinuz -initrd {folder}/initrd -serial file:{folder}/console.log
                -drive file={folder}/disk,format=raw,if=virtio -device qemu-xhci -device virtio-serial
                -chardev socket,id=agent,path={sockets}/agent,server=on,wait=off
                -device virtserialport,chardev=agent,name=agent -qmp unix:{sockets}/qmp,server=on,wait=off"""
            qemu = held.enter_context(
                subprocess.Popen(
                    [*words.split(), "-append", "console=ttyS0 quiet rw mitigations=off cryptomgr.notests"]
                )
            )
            held.callback(qemu.kill)
            self._agent, self._qmp = (
                held.enter_context(_connect(f"{sockets}/{n}")) for n in ("agent", "qmp")
            )
            self._answers, self._replies = queue.Queue(), self._qmp.makefile()
            self._monitor("qmp_capabilities")
            threading.Thread(target=self._listen, args=(self._agent.makefile(),), daemon=True).start()
            self.run("until systemctl is-active --quiet basic.target; do sleep 1; done")
            yield self

    def run(self, command, status=0):
        self._agent.sendall(json.dumps(command).encode() + b"\n")
        found, output = self._answers.get(timeout=_TIMEOUT_S)
        assert status in (None, found), f"`{command[:300]}` exited {found}:\n{output}"
        return output

    def plug(self, name, port):
        backend = {"type": "serial", "data": {"device": os.path.realpath(port)}}
        wire = self._wires[name] = f"wire{next(self._numbers)}"  # An unplugged device's may still exist.
        self._monitor("chardev-add", id=wire, backend=backend)
        self._monitor("device_add", driver="usb-serial", id=name, chardev=wire, serial=name)

    def unplug(self, name):
        self._monitor("device_del", id=name)
        with suppress(AssertionError):  # Some versions of qemu remove it with the device.
            self._monitor("chardev-remove", id=self._wires[name])

    def _monitor(self, command, **arguments):
        self._qmp.sendall(json.dumps({"execute": command, "arguments": arguments}).encode())
        reply = next(r for r in map(json.loads, self._replies) if "return" in r or "error" in r)
        assert "return" in reply, reply

    def _listen(self, lines):
        offset = None
        with suppress(OSError, ValueError):
            for message in map(json.loads, lines):
                if isinstance(message, list):
                    self._answers.put(message)
                else:
                    offset = self._now - message if offset is None else offset
                    self._now = max(self._now, message + offset)


def _connect(path):
    stream = socket.socket(socket.AF_UNIX)
    wait_until(lambda: stream.connect_ex(path) == 0)
    return stream
