"""The clients in docs/protocol.md, run as they are printed."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from estimator.geometry import Pose
from piloc.address import HostPort
from robot.settings.network import SocketSettings
from robot.settings.sections import Settings
from robot.tools.simulated_robot import SimulatedRobot
from tests import needs
from tests.robot.support import PATIENCE, observer

ROOT = Path(__file__).resolve().parents[2]


def output_of(program, name, folder):
    page = (ROOT / "docs" / "protocol.md").read_text("utf-8")
    (code,) = re.findall(rf"```\w+\n((?:#|//) {re.escape(name)}\n.*?)```", page, re.DOTALL)
    (folder / name).write_text(code, "utf-8")
    with (
        SimulatedRobot("A1", "bridge", speed=5) as robot,
        robot.service(Settings(socket=SocketSettings(listen="127.0.0.1:0"))) as service,
        ThreadPoolExecutor(1) as pool,
    ):
        (port,) = (address.port for address in service.addresses if isinstance(address, HostPort))
        estimates = []
        service.loop.observers.append(observer(estimates.append))
        pool.submit(service.run, lambda: None)
        try:
            printed = subprocess.check_output(
                [program, folder / name, str(port)], text=True, timeout=PATIENCE
            )
        finally:
            service.stop()
    return printed.splitlines(), [estimate.pose for estimate in estimates if estimate.pose]


@pytest.mark.parametrize("name", ["poses.py", "poses.mjs"])
def test_a_client_from_the_page_lists_maps_and_prints_the_services_poses(name, tmp_path):
    program = sys.executable
    if name.endswith(".mjs"):
        program = needs.program("node")
        modules = ROOT / "build" / "node" / "node_modules"
        if not (modules / "@msgpack" / "msgpack").is_dir():
            needs.missing("@msgpack/msgpack in build/node")
        (tmp_path / "node_modules").symlink_to(modules)
    (maps, *lines), estimated = output_of(program, name, tmp_path)
    assert maps.startswith("maps ")
    assert len(lines) == 5
    for line in lines:
        pose = Pose(*map(float, line.removeprefix("pose ").split()))
        assert min(map(pose.distance_to, estimated)) < 0.3
