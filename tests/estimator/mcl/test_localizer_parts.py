"""The parts that the default settings leave out, each in a whole localizer."""

import numpy as np
import pytest

from drivers.sim import Simulation, worlds
from estimator.geometry import Pose, between
from estimator.settings import LocalizerSettings, MotionSettings, RecoverySettings, SensorSettings
from tests.scenarios.harness import Trial

UNIFORM = LocalizerSettings(recovery=RecoverySettings(source="uniform"))


def trial_with(settings, seed=0):
    return Trial(Simulation(worlds.room(5, 4), seed), seed=seed, settings=settings)


@pytest.mark.kernel
@pytest.mark.parametrize(
    "settings",
    [
        LocalizerSettings(sensor=SensorSettings(model="field")),
        LocalizerSettings(motion=MotionSettings(avoid_walls=True)),
        LocalizerSettings(motion=MotionSettings(alphas=(0.2, 0.2, 0.2, 0.2))),
        UNIFORM,
    ],
    ids=["likelihood field", "avoid walls", "alphas", "uniform"],
)
def test_it_tracks(settings):
    trial = trial_with(settings)
    run = trial.run(8).after(3)
    assert run.tracking.all()
    assert run.metres.max() < 0.05
    assert run.degrees.max() < 1.5
    # The matcher could carry the pose by itself, so the particles are checked too.
    assert np.median(trial.localizer.particles[:, :2], 0) == pytest.approx(run.truth[-1, :2], abs=0.1)


@pytest.mark.parametrize("seed", [0, 1])
def test_uniform_injection_recovers_from_a_kidnapping(seed):
    trial = trial_with(UNIFORM, seed)
    before = trial.run(4)
    assert before.tracking[-1]
    trial.sim.kidnap(Pose(1.2, 2.9, -1.2))
    run = trial.run(15)
    assert run.jumps[-1] > before.jumps[-1]
    assert run.tracking[-1]
    assert run.metres[-1] < 0.05


def test_a_cloud_that_is_dragged_away_does_not_take_a_trusted_pose_with_it():
    trial = trial_with(LocalizerSettings(), 0)
    assert trial.run(4).tracking[-1]
    best = trial.localizer._filter.posterior.clusters[0]
    trial.localizer.particles[best.rows, 0] += 1.0
    best.cloud = best.cloud.at(best.cloud.pose._replace(x=best.cloud.pose.x + 1.0))
    run = trial.run(2)
    assert run.tracking[-1]
    assert run[run.tracking].metres.max() < 0.1


def test_a_trusted_pose_on_a_good_map_is_updated_less_often_by_as_much_evidence(monkeypatch):
    trial, worths = Trial(Simulation()), []
    trial.run(15)
    particles = trial.localizer._filter.particles
    weigh = particles.weigh
    monkeypatch.setattr(
        particles, "weigh", lambda scores, worth: worths.append(worth) or weigh(scores, worth)
    )
    run = trial.run(20)
    steps = between(run.truth[:-1], run.truth[1:])
    travel = np.hypot(steps[:, 0], steps[:, 1]).sum() + abs(steps[:, 2]).sum()
    assert len(worths) < travel / 0.25
    assert 0.7 < sum(worths) / (SensorSettings().worth * travel / 0.15) < 1.2
