"""What a release promises. Add to PUBLIC, but never take from it or change a line."""

import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import maps
import piloc
import robot
from drivers.sim import Simulation
from maps import save_map
from robot import load_settings
from tests.robot.support import write_log

MANUAL = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
PUBLIC = """
maps.FREE
maps.OCCUPIED
maps.UNKNOWN
maps.InputError
maps.load_map(path)
maps.save_map(grid, stem, overwrite=)
maps.OccupancyGrid(cells, resolution, origin=)
maps.OccupancyGrid.width
maps.OccupancyGrid.height
maps.OccupancyGrid.at(x, y)
maps.OccupancyGrid.to_grid(x, y)
maps.OccupancyGrid.to_map(column, row)
estimator.Pose(x=, y=, theta=)
estimator.Pose.compose(step)
estimator.Pose.step_to(other)
estimator.Scan(t, angles, ranges, offsets=, max_range=, mount=, odometry=)
estimator.Mount(x=, y=, yaw=, upside_down=)
estimator.Odometry(t, pose)
estimator.Localizer(grid, settings=, rng=, initial=)
estimator.Localizer.add_scan(scan)
estimator.Localizer.add_odometry(odometry)
estimator.Localizer.estimate_at(t)
estimator.Localizer.set_pose(pose)
estimator.Localizer.search()
estimator.Localizer.set_map(grid, initial=)
estimator.Localizer.particles
estimator.Estimate(t, pose, covariance, status, reason=, fit=, jumps=)
estimator.Estimate(t, pose, covariance, status, reason=, fit=, jumps=, confidence=)
estimator.Status.TRACKING
estimator.Status.COASTING
estimator.Status.SEARCHING
estimator.OdometryMotion(settings)
estimator.OdometryMotion.sample(poses, step, rng)
estimator.OdometryMotion.density(before, after, step, grid=)
estimator.VelocityMotion(speed_from_speed=, speed_from_turn=, turn_from_speed=, turn_from_turn=)
estimator.VelocityMotion.sample(poses, v, omega, dt, rng)
estimator.VelocityMotion.density(poses, ends, v, omega, dt)
drivers.open_log(path)
piloc.Denied
piloc.Refused
piloc.Client(address=, timeout=, token=, cert=)
piloc.Client.poses()
piloc.Client.subscribe(topics)
piloc.Client.set_pose(x, y, theta)
piloc.Client.search()
piloc.Client.load_map(name, initial=)
piloc.Client.start_mapping(extend=)
piloc.Client.save_map(name, overwrite=, keep_mapping=, progress=)
piloc.Client.discard_map()
piloc.Client.list_maps()
piloc.Client.download_map(name)
piloc.Client.drive(v, omega)
piloc.Client.stop()
piloc.Client.odometry(x, y, theta, age=)
piloc.Client.close()
piloc.Client.hold()
piloc.Client.release()
piloc.Client(address=, timeout=, token=, cert=, reconnect=)
piloc.Client.latest()
piloc.Client.scan(angles, ranges, age=, duration=, max_range=)
piloc.Client.save_map(name, overwrite=, keep_mapping=, progress=, straighten=)
piloc.Client.upload_map(name, yaml, image, overwrite=)
piloc.Client.rename_map(name, to)
piloc.Client.delete_map(name)
piloc.Client.revert_map(name)
piloc.InputError
robot.Denied
robot.Refused
robot.Client(address=, timeout=, token=, cert=)
robot.Client.poses()
robot.Client.subscribe(topics)
robot.Client.set_pose(x, y, theta)
robot.Client.search()
robot.Client.load_map(name, initial=)
robot.Client.start_mapping(extend=)
robot.Client.save_map(name, overwrite=, keep_mapping=, progress=)
robot.Client.discard_map()
robot.Client.list_maps()
robot.Client.download_map(name)
robot.Client.drive(v, omega)
robot.Client.stop()
robot.Client.odometry(x, y, theta, age=)
robot.Client.close()
robot.MapView()
robot.MapView.apply(message)
robot.load_settings(path=, overrides=)
""".strip().splitlines()


@pytest.mark.parametrize("promise", PUBLIC)
def test_each_promise_is_kept(promise):
    path, called, arguments = promise.removesuffix(")").partition("(")
    package, *names = path.split(".")
    found = importlib.import_module(package)
    for name in names:
        found = getattr(found, name)
    if called:
        parameters = inspect.signature(found).parameters.values()
        actual = [each.name + "=" * (each.default is not each.empty) for each in parameters]
        actual, promised = [word for word in actual if word != "self"], re.findall(r"[\w=]+", arguments)
        assert actual[: len(promised)] == promised
        assert all(word.endswith("=") for word in actual[len(promised) :])


@pytest.mark.parametrize("package", ["maps", "estimator", "drivers", "robot", "piloc"])
def test_the_packages_the_manual_and_the_promises_name_the_same_things(package):
    section = MANUAL.split(f"### `{package}`")[1].split("###")[0]
    documented = {
        name for cell in re.findall(r"^\| (`.*?) \|", section, re.M) for name in re.findall(r"`(\w+)", cell)
    }
    promised = {re.split(r"\W", line)[1] for line in PUBLIC if line.startswith(package)}
    assert set(importlib.import_module(package).__all__) == documented == promised


def test_a_private_name_is_not_exported():
    with pytest.raises(ImportError):
        from estimator import MonteCarlo  # noqa: F401


def test_the_client_does_not_import_numpy():
    check = "import sys; from robot import Client; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_the_old_and_the_new_imports_give_the_same_classes():
    old = robot.Client, robot.Denied, robot.Refused, maps.InputError
    assert old == (piloc.Client, piloc.Denied, piloc.Refused, piloc.InputError)


def test_the_client_imports_none_of_the_other_packages():
    others = "{'robot', 'drivers', 'estimator', 'maps'}"
    check = f"import sys; from piloc import Client; sys.exit(bool({others} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


def test_the_example_in_the_manual_finds_the_robot(tmp_path, monkeypatch):
    simulation, names = Simulation(seed=1), {}
    monkeypatch.chdir(tmp_path)
    save_map(simulation.world.grid(0.05), "office")
    write_log(simulation, Path("drive.clf"), 20)
    exec(re.search(r"```python\n(.*?)```", MANUAL, re.S)[1], names)
    estimate = names["estimate"]
    assert estimate.status == "tracking"
    assert estimate.pose.distance_to(simulation.truth_at(estimate.t)) < 0.1


def test_a_settings_file_may_be_named_by_a_string(tmp_path):
    (tmp_path / "robot.toml").write_text("[map]\nfile = 'home.yaml'")
    assert load_settings(str(tmp_path / "robot.toml")).map.file == str(tmp_path / "home.yaml")
