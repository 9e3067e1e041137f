"""Monte Carlo localization on one map: predict, weigh, refine, judge the fit, recover, resample."""

from __future__ import annotations

import numpy as np

from estimator.beams import Beams
from estimator.ekf import Belief
from estimator.estimate import JUMP
from estimator.frontend.arbiter import Arbiter
from estimator.frontend.continuity import rupture
from estimator.geometry import Pose, wrap
from estimator.mcl.particles import Particles
from estimator.mcl.places import PlaceIndex
from estimator.mcl.recovery import LikelihoodTrend, UniformPoses
from estimator.mcl.rivals import MOST, Leader, Rival, Rivals
from estimator.mcl.trust import Trust
from estimator.models.beam_model import BeamModel
from estimator.models.fit import Fit, FitJudge
from estimator.models.gauss_newton import Match
from estimator.models.likelihood_field import LikelihoodField
from estimator.models.matcher import Matcher
from estimator.models.odometry_motion import OdometryMotion
from estimator.settings import LocalizerSettings
from maps.field import DistanceField
from maps.grid import OccupancyGrid

_ROUGH = 0.25, 0.15  # m and rad: how good a hint or an indexed place is
_FINE = 0.05, 0.02
_NOTHING_WRONG = 0.85  # an agreement at which no other place is worth a look
_WORTH_A_SEARCH = 0.3  # an injection probability that is more than the likelihood's usual ups and downs
_NEW_VIEW = 0.15, 0.15  # m and rad
_SAME_VIEW = 0.02, 0.02
_AT_REST = Pose()


class MonteCarlo:
    def __init__(self, grid: OccupancyGrid, settings: LocalizerSettings, rng: np.random.Generator) -> None:
        self._settings, self._rng = settings, rng
        self._field = field = DistanceField(grid)
        self._motion = OdometryMotion(settings.motion)
        self._sensor = (BeamModel if settings.sensor.model == "beam" else LikelihoodField)(
            field, settings.sensor
        )
        self._matcher, self.judge = Matcher(field, settings.matcher), FitJudge(field)
        indexed = settings.recovery.source == "places"
        self._places = PlaceIndex(field, settings.recovery, settings.sensor.max_range) if indexed else None
        self._uniform, self._trend = UniformPoses(field.grid), LikelihoodTrend(settings.recovery)
        self._rivals = Rivals(self._matcher, self.judge)
        self.cloud = Particles(settings.particles, rng)
        self.trust = Trust(self._places.slices if self._places is not None else 1)
        self.belief: Belief | None = None
        """The leading pose at the last scan."""
        self.jumps = 0
        self._found: list[Pose] = []
        self._last_beams: Beams | None = None
        self.start_over(None)

    def start_over(self, hint: Pose | None) -> None:
        self.jumps += self.belief is not None
        self.belief = None if hint is None else Belief.around(hint, *_ROUGH)
        self.blind, self.on_walls = False, 0.0
        self._arbiter = Arbiter(self._matcher.match, self._motion)
        self._last_beams, self._unweighed = None, _AT_REST
        self._rivals.clear()
        self.trust.start_over(hinted=hint is not None)
        if self.belief is None:
            self.cloud.reset(self._uniform.draw(self._settings.particles.max, self._rng))
        else:
            self.cloud.gather_round(self.belief)

    def coast(self, travel: Belief) -> None:
        """A step with nothing to see."""
        self.blind, self.on_walls, self._last_beams = True, 0.0, None
        self._rivals.coast(travel)
        if self.belief is not None:
            self.belief = self.belief.moved(travel)
            self._unweighed = self._unweighed.compose(travel.pose)
            self._predict()

    def step(self, travel: Belief, beams: Beams) -> None:
        before = self.belief or self._first_guess(beams)
        if before is None:
            return
        step, match, _ = self._arbiter.follow(before, travel, beams)
        cluster = None
        self._unweighed = self._unweighed.compose(step)
        if self._worth_weighing():
            self._predict()
            cluster = self._weigh(beams)
            match = self._refine(cluster, match, beams)
        belief, fit = match.belief, self.judge.judge(beams, match.belief.pose)
        if fit.covered:
            belief = before.moved(travel)
        else:
            self.trust.notice(
                fit, lambda: rupture(self._last_beams or beams, beams, before.pose.step_to(belief.pose))
            )
        belief, fit = self._recover(Rival(belief, fit, 0.0), travel, beams, cluster)
        if not fit.covered:
            self.trust.weigh(fit, self._rivals.joint_odds, moved=_apart(step, _AT_REST, *_SAME_VIEW))
            if self.trust.trusted:
                self._matcher.learn_setback(match)
        if cluster is not None:
            self._resample(cluster, belief, fit)
        self.jumps += self.belief is not None and _apart(
            before.pose.compose(travel.pose), belief.pose, JUMP, JUMP
        )
        self.belief, self.blind, self.on_walls = belief, fit.covered, fit.on_walls
        self._last_beams = beams

    def _first_guess(self, beams: Beams) -> Belief | None:
        poses = self.cloud.poses
        self._found = self._search(beams)
        if self._found:
            guess = Belief.around(self._found[0], *_ROUGH)
            self.cloud.gather_round(guess)
            return guess
        if len(poses):
            return Belief.around(Pose(*poses[self._sensor.weigh(poses, beams).argmax()].tolist()), *_ROUGH)
        return None

    def _search(self, beams: Beams) -> list[Pose]:
        """The next slice's best places, unless this scan has had its search already."""
        found, self._found = self._found, []
        return found or (self._places.search(beams, 5 * MOST) if self._places is not None else [])

    def _worth_weighing(self) -> bool:
        """Weighing much the same view again costs time, and would collapse a parked robot's cloud."""
        if not self.trust.trusted:
            return True
        return _apart(
            self._unweighed, _AT_REST, *(_NEW_VIEW if self.on_walls > _NOTHING_WRONG else (0.0, 0.0))
        )

    def _predict(self) -> None:
        poses, step, self._unweighed = self.cloud.poses, self._unweighed, _AT_REST
        if self._settings.motion.avoid_walls:
            poses[:] = self._motion.sample_on_map(poses, step, self._rng, self._field.grid)
        else:
            poses[:] = self._motion.sample(poses, step, self._rng)

    def _weigh(self, beams: Beams) -> Belief:
        per_beam = self._sensor.weigh(self.cloud.poses, beams)
        self._trend.add(self.cloud.weigh(per_beam, self._settings.sensor.worth))
        return self.cloud.heaviest_cluster().belief

    def _refine(self, cluster: Belief, carried: Match, beams: Beams) -> Match:
        """The cluster, refined, if it has found something that the EKF's carried pose has not.

        Otherwise the carried pose is the better prior, since it has no sampling noise to wander by.
        """
        pose = carried.belief.pose
        if (
            not _apart(cluster.pose, pose, 0.1, 0.04)
            or cluster.pose.distance_to(pose) > 0.5 + 3 * carried.belief.spread
        ):
            return carried
        refined = self._matcher.match(beams, cluster.widened(*_FINE), 0.1)
        return refined if refined.cost + 8 < carried.cost else carried

    def _recover(
        self, own: Rival, travel: Belief, beams: Beams, cluster: Belief | None
    ) -> tuple[Belief, Fit]:
        """Hears other places if there is cause, and returns whichever now leads."""
        rivals, trust, injection = self._rivals, self.trust, self._trend.injection
        agreement = own.fit.agreement(lenient=True)
        parked = travel.pose == _AT_REST  # and so the likelihood's averages stand still
        worried = agreement < _NOTHING_WRONG and (parked or injection > _WORTH_A_SEARCH)
        settled = trust.trusted and not trust.shaken
        if settled and not worried and not rivals.all:
            return own.belief, own.fit
        leader = Leader(own.belief.pose, own.fit, trust.trusted, trust.head_start, trust.allowance)
        rivals.follow(travel, beams, leader)
        if self._places is None:
            rivals.admit([cluster.pose] if cluster else [], beams, leader)
        elif not settled or (worried and self._rng.random() < max(injection, 1 - agreement)):
            rivals.admit(self._search(beams), beams, leader)
        rivals.prune(leader.pose, keep_beaten=not trust.trusted)
        if rivals.all and trust.yields_to(rivals.all[0].fit, rivals.best_odds):
            own = rivals.promote(own)
            self._arbiter = Arbiter(self._matcher.match, self._motion)
            trust.start_over()
            self._trend.settle()
        return own.belief, own.fit

    def _resample(self, cluster: Belief, leader: Belief, fit: Fit) -> None:
        trusted = self.trust.trusted
        if self._places is None:
            # The slow average of a robot that has never been found is low too, so it would never inject.
            share = self._trend.injection if trusted else max(self._trend.injection, 0.5)
            newcomers = self._uniform.draw(self._rng.binomial(self._settings.particles.max, share), self._rng)
            if len(newcomers):
                self.cloud.resample(newcomers)
                return
        astray = _apart(cluster.pose, leader.pose, 0.3 + 2 * leader.spread, 0.2)
        if astray and (not trusted or fit.agreement(lenient=True) > 0.7):
            self.cloud.gather_round(leader.widened(*_FINE))
        else:
            self.cloud.resample()


def _apart(a: Pose, b: Pose, metres: float, radians: float) -> bool:
    return a.distance_to(b) > metres or abs(wrap(a.theta - b.theta)) > radians
