"""A badly assembled robot, and the user who takes it through the checks by hand."""

import math
from contextlib import contextmanager
from functools import partial
from unittest.mock import patch

from drivers.sim.people import Person
from drivers.wheels.kinematics import Wheels
from estimator.geometry import Pose
from estimator.readings import Mount
from tests.robot.live import live

CURE = "[lidar]\nupside_down = true\n\n[wheels]\nreverse_right = true"


@contextmanager
def misbuilt():
    """Its lidar is mirrored and its right encoder is reversed, and the settings say neither."""
    with (
        patch("robot.tools.simulated_robot.Wheels", partial(Wheels, reverse_right=True)),
        live(wheels="quadrature", speed=5, with_map=False) as run,
    ):
        run.robot.simulation.drive(0, 0)
        run.robot.simulation.mount = Mount(upside_down=True)
        run.wait(2)
        yield run


def perform(run, step):
    simulation = run.robot.simulation
    run.wait(1)
    if step == "front":
        x, y, _ = simulation.truth_at(simulation.now).compose(Pose(0.6))
        simulation.people.append(Person(x, y, time_left=math.inf))
    else:
        simulation.people.clear()
        simulation.drive(*{"push": (0.3, 0), "turn": (0, 0.8)}[step])
        run.wait({"push": 3, "turn": 2}[step])
        simulation.drive(0, 0)
    run.wait(1.5)
