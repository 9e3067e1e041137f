"""One FastSLAM particle as the textbook has it: its own copy of the map, every landmark tried, NumPy."""

import math
from dataclasses import dataclass, field

import numpy as np

from estimator.geometry import compose, wrap
from estimator.landmarks import sighting


@dataclass(eq=False)
class Landmark:
    id: int
    mean: np.ndarray
    covariance: np.ndarray
    odds: float


@dataclass
class Particle:
    pose: np.ndarray
    landmarks: list = field(default_factory=list)
    log_weight: float = 0.0

    def update(self, step, frame, settings, normal):
        c, s = math.cos(self.pose[2]), math.sin(self.pose[2])
        turn = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]])
        self.pose, self.spread = compose(self.pose, step.pose), turn @ step.covariance @ turn.T
        self.frame, self.settings = frame, settings
        if settings.method == "fastslam1":
            self.draw(normal)
        ids = frame.ids if settings.trusts_ids else [-1] * len(frame)
        seen = list(zip(ids, sighting.measured(frame), strict=True))
        seen.sort(key=lambda one: -math.inf if one[0] >= 0 else -self.choose(*one, [])[0])
        taken, new = {}, []
        for number, z in seen:
            score, landmark = self.choose(number, z, taken)
            self.log_weight += score
            if landmark is None:
                new.append((number, z))
            elif number < 0 or self.score(z, landmark)[1] < settings.gate**2:
                taken[landmark] = z
                self.propose(z, landmark)
        self.draw(normal)
        self.keep_up(taken, new)

    def linearised(self, z, landmark):
        error = sighting.innovation(z, sighting.expected(self.pose, landmark.mean, self.frame.mount))
        by_pose, by_point = sighting.jacobians(self.pose, landmark.mean, self.frame.mount)
        return error, by_pose, by_point, np.diag(sighting.variances(z[0], self.settings))

    def score(self, z, landmark, gate=math.inf):
        """The landmark may be a stack of many."""
        error, hx, hm, q = self.linearised(z, landmark)
        total = hx @ self.spread @ hx.swapaxes(-1, -2) + hm @ landmark.covariance @ hm.swapaxes(-1, -2) + q
        squared = np.einsum("...i,...ij,...j", error, np.linalg.inv(total), error)
        return -(np.minimum(squared, gate**2) + np.log(np.linalg.det(total) / np.linalg.det(q))) / 2, squared

    def choose(self, number, z, taken):
        new = -(self.settings.new_landmark**2) / 2, None
        if number >= 0:
            named = (each for each in self.landmarks if each.id == number)
            return next(((self.score(z, each, self.settings.gate)[0], each) for each in named), new)
        free = [each for each in self.landmarks if each not in taken]
        means = np.reshape([each.mean for each in free], (-1, 2))
        covariances = np.reshape([each.covariance for each in free], (-1, 2, 2))
        scores = self.score(z, Landmark(-1, means, covariances, 0.0))[0]
        return max([new, *zip(scores, free, strict=True)], key=lambda pair: pair[0])

    def propose(self, z, landmark):
        if self.spread.any():
            error, hx, hm, q = self.linearised(z, landmark)
            information = hx.T @ np.linalg.inv(q + hm @ landmark.covariance @ hm.T)
            self.spread = np.linalg.inv(information @ hx + np.linalg.inv(self.spread))
            self.pose = self.pose + self.spread @ information @ error

    def draw(self, normal):
        if self.spread.any():
            self.pose, self.spread = self.pose + np.linalg.cholesky(self.spread) @ normal, np.zeros((3, 3))
            self.pose[2] = wrap(self.pose[2])

    def keep_up(self, taken, new):
        settings, mount = self.settings, self.frame.mount
        for each in self.landmarks:
            if each in taken:
                error, _, hm, q = self.linearised(taken[each], each)
                gain = each.covariance @ hm.T @ np.linalg.inv(hm @ each.covariance @ hm.T + q)
                each.mean, each.covariance = (
                    each.mean + gain @ error,
                    (np.eye(2) - gain @ hm) @ each.covariance,
                )
                each.odds = min(each.odds + settings.odds_seen, settings.odds_limit)
            elif sighting.in_view(sighting.expected(self.pose, each.mean, mount), settings):
                each.odds -= settings.odds_missed
        self.landmarks = [each for each in self.landmarks if each.odds >= 0]
        for number, z in new:
            mean = sighting.placed(self.pose, z, mount)
            back = np.linalg.inv(sighting.jacobians(self.pose, mean, mount)[1])
            covariance = back @ np.diag(sighting.variances(z[0], settings)) @ back.T
            self.landmarks.append(Landmark(number, mean, covariance, settings.odds_seen))
