import signal
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from drivers.logs import open_log
from drivers.sim import Simulation
from estimator.readings import Scan
from maps.files import save_map
from tests.robot.support import write_log


@pytest.fixture(scope="session", autouse=True)
def heeding_ctrl_c():
    """A shell's background job ignores SIGINT, and every process that a test starts would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def socket_path(monkeypatch):
    """Keeps every test off the user's own socket and maps. `tmp_path` can be too long for a socket."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "piloc.sock"
        monkeypatch.setenv("PILOC_SOCKET", str(path))
        monkeypatch.setenv("XDG_DATA_HOME", folder)
        monkeypatch.setenv("XDG_CACHE_HOME", folder)
        monkeypatch.setenv("XDG_CONFIG_HOME", folder)
        monkeypatch.setattr("robot.server.tokens.SYSTEM_TOKENS", Path(folder) / "etc" / "tokens.toml")
        monkeypatch.setattr("robot.commands.options.INSTALLED", Path(folder) / "etc" / "piloc.toml")
        for name in ("PILOC_TOKEN", "PILOC_TOKEN_FILE", "PILOC_CERT", "STATE_DIRECTORY", "NOTIFY_SOCKET"):
            monkeypatch.delenv(name, raising=False)
        yield path


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """Eight simulated seconds as a log, with the map and the truth."""
    folder = tmp_path_factory.mktemp("drive")
    simulation = Simulation(seed=1)
    grid = simulation.world.grid(0.05)
    truth = write_log(simulation, folder / "drive.clf", 40)
    return SimpleNamespace(
        log=folder / "drive.clf",
        map=save_map(grid, folder / "flat"),
        grid=grid,
        start=simulation.start,
        truth=truth,
    )


@pytest.fixture(scope="session")
def scans(drive):
    with open_log(drive.log) as log:
        return [reading for reading in log if isinstance(reading, Scan)]
