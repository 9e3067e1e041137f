"""Runs in the guest: it tells the host the guest's time, and runs the host's shell commands as root."""

import json
import os
import subprocess
import threading
import time
from pathlib import Path

while not Path("/dev/virtio-ports/agent").exists():
    time.sleep(0.1)
port, lock = os.open("/dev/virtio-ports/agent", os.O_RDWR), threading.Lock()


def send(message):
    with lock:
        data = json.dumps(message).encode() + b"\n"
        while data:
            data = data[os.write(port, data) :]


def tell_time():
    while True:
        send(time.monotonic())
        time.sleep(0.02)


threading.Thread(target=tell_time, daemon=True).start()
for line in os.fdopen(port, "rb"):
    words = ["nice", "-n", "10", "sh", "-ec", json.loads(line)]
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    send([done.returncode, done.stdout.decode(errors="replace")])
