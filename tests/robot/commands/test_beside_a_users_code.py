"""Most users have a robot.py or a maps/ of their own, which hide ours."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import msgpack

import piloc
from tests.robot.support import PATIENCE, wait_until

SCRIPT = """
from piloc import Client
import maps, robot
assert (robot.MINE, maps.MINE) == (1, 2)
with Client() as client:
    print(next(pose for pose in client.poses() if pose["status"] == "tracking")["mode"])
"""


def test_the_command_and_the_client_work_in_such_a_folder_even_as_a_bare_copy(tmp_path, socket_path):
    (tmp_path / "robot.py").write_text("MINE = 1")
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps" / "__init__.py").write_text("MINE = 2")
    (tmp_path / "follow.py").write_text(SCRIPT)
    command = Path(sys.executable).with_name("piloc")

    def output(*words):
        return subprocess.check_output(words, cwd=tmp_path, text=True, timeout=PATIENCE)

    with subprocess.Popen([command, "demo", "--set=monitor.listen=0"], cwd=tmp_path) as demo:
        try:
            wait_until(socket_path.exists)
            assert output(sys.executable, "follow.py") == "localizing\n"
            for package in (piloc, msgpack):
                shutil.copytree(package.__path__[0], tmp_path / package.__name__)
            assert output(sys.executable, "-S", "follow.py") == "localizing\n"  # with no site-packages
            assert json.loads(output(command, "watch", "--count", "1"))["type"] == "pose"
            output(command, "mapping", "start")
            output(command, "watch", "--count", "30")
            output(command, "mapping", "save", "mine")  # in a child process
        finally:
            demo.terminate()
    assert demo.returncode == 0
