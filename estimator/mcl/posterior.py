"""The probability of each cluster, beside two hypotheses that have no particles.

The robot may be at a place that no search has found yet, or it may not be on this map at all. While the scene
continues both are very unlikely, so a poor fit means a poor map.

Each hypothesis has a `record`: its probability by all that was seen before the present view. The present view
is added on top and never piles up, so one wrong wall, seen for an hour, is one fact. All values are logs.
"""

from __future__ import annotations

import math

from estimator.estimate import share_near
from estimator.geometry import same_place
from estimator.mcl.clusters import Cluster

# Priors.
DOUBT = -7.0
"""That a hint is wrong, or that the robot was moved while its lidar saw nothing."""
_FLOOR = -20.0  # under which nothing falls, so that metres of evidence can undo any belief
_CARRIED_OFF = -1.0  # of being carried off the map, against to another place on it
_ENTERING = -14.0  # that a robot which was not on the map has come onto it
_LOOK_ALIKE = 4.0  # the evidence that the best place on a wrong map often has
_ONE_CANDIDATE = -3.4  # a search offers about thirty places
_NEARBY = 2.0, 0.5  # metres and radians that a wrong hint or a slip most often leaves the pose out by
_NEARBY_BONUS = 6.0  # for a newcomer that near the heaviest cluster, while it stays an outsider
# Searching.
_MISSED = -0.65  # that one search of the whole map misses the true place
_SEARCHES_PER_VIEW = 5.0  # more than this for one view find nothing new
_FIRST_SEARCHES, _LONGEST_WAIT = 2.0, 10  # searches, or else steps, before even a hint is trusted
# On a flawed map, one place may fit better than another by the luck of where the flaws lie.
_MOST_LEAD = 4.5  # that one view can give, since a single flaw may be the cause
_LUCK = 12.0  # the lead in one view that is luck, for each unit of the map's usual misfit
_FLAWED = 0.11  # the usual misfit at which half of a cluster's whole lead is luck
_FLAWS_MEMORY = 8.0  # views that the usual misfit is averaged over
# Keeping few clusters.
_TO_LEAD = 0.5  # over the heaviest, so that equals do not take turns
_BEATEN = -6.0  # a cluster this far below a good newcomer is dropped
_SETTLED, _RIVALS_WHEN_SETTLED = -1e-4, 4  # against a record so near to certainty, few are worth following
_CLEARLY_NEARER = 0.05  # of a cloud


class Posterior:
    def __init__(self, hint: Cluster | None) -> None:
        self.clusters = [hint] if hint else []
        """Heaviest first."""
        self.unfound, self.unmapped = (DOUBT, DOUBT + _CARRIED_OFF) if hint else (0.0, 0.0)
        self.searches_left = _SEARCHES_PER_VIEW
        """Of the whole map, until the view changes."""
        self._searched = self._flaws = self._views = 0.0
        self._hinted = hint is not None

    @property
    def hidden(self) -> float:
        """The odds of a place that has not been found, and that fits as well as the heaviest cluster."""
        return self.unfound + _ONE_CANDIDATE + self._usual_evidence

    @property
    def elsewhere(self) -> float:
        """The odds that the robot is not on this map."""
        return self.unmapped + self._excused

    @property
    def temper(self) -> float:
        """The share of one cluster's lead over another that is not the luck of where the map has flaws."""
        return 1.0 if self._hinted else 1 / (1 + (self._flaws / _FLAWED) ** 2)

    @property
    def unchecked(self) -> bool:
        """Whether it is too early to trust anything, as the map has hardly been searched."""
        return self._searched < _FIRST_SEARCHES - 1e-6

    def establish(self) -> None:
        """The heaviest cluster is trusted. The view that earned it goes on speaking for the map."""
        best = self.clusters[0]
        if not best.established:
            best.established = True
            self.unmapped = max(self.unmapped - max(best.evidence - _LOOK_ALIKE, 0.0), _FLOOR)

    def notice_break(self, probability: float) -> None:
        """With this probability the robot was carried, and its record counts for nothing."""
        # That is no reason to think any better of a map that has fitted nowhere.
        on_map = log_sum([self.hidden, *(cluster.odds for cluster in self.clusters)])
        carried = math.log(probability) + on_map - log_sum([on_map, self.elsewhere])
        for cluster in self.clusters:
            # It may also be just where the robot was put down.
            cluster.record = log_sum([cluster.record + math.log1p(-probability), carried + _ONE_CANDIDATE])
            cluster.established &= probability < 1 / 2
        self._hinted &= probability < 1 / 2
        self.unfound = log_sum([self.unfound, carried])
        self.unmapped = log_sum([self.unmapped, carried + _CARRIED_OFF])
        self.searches_left = _SEARCHES_PER_VIEW

    def add_evidence(self, new_ground: float) -> None:
        """Adds each cluster's fit to its record, for the share of a view that is new."""
        if not self.clusters:
            return
        for cluster in self.clusters:
            cluster.count_fit()
        usual = self.clusters[0].evidence
        self._views = min(self._views + new_ground, _FLAWS_MEMORY)
        self._flaws += new_ground / (self._views + 1e-9) * (self.clusters[0].fit.misfit - self._flaws)
        for cluster in self.clusters:
            lead = cluster.evidence - usual
            counted = min(max(abs(lead) - _LUCK * self._flaws, 0.0), _MOST_LEAD)
            cluster.record += new_ground * (usual + math.copysign(counted, lead))
        # The true place, if it is still to be found, has been fitting at least as well.
        self.unfound += new_ground * self._usual_evidence
        self.unmapped += new_ground * self._excused
        self.searches_left = min(self.searches_left + new_ground * _SEARCHES_PER_VIEW, _SEARCHES_PER_VIEW)
        self._normalise()

    def admit(self, newcomers: list[Cluster], share_searched: float) -> None:
        """Takes what a search of that share of the map has found."""
        usual = self.unfound + _ONE_CANDIDATE
        nearby = max(min(usual + _NEARBY_BONUS, _ONE_CANDIDATE), usual)
        for cluster in newcomers:
            cluster.record = nearby if self._near_best(cluster) else usual
        self.clusters += newcomers
        searched = min(share_searched, self.searches_left)
        self.unfound += _MISSED * searched
        self.searches_left -= searched
        self._searched += max(share_searched, _FIRST_SEARCHES / _LONGEST_WAIT)

    def prune(self, most: int) -> None:
        """Joins copies and drops the beaten."""
        ranked, self.clusters = _merged(self.clusters), []
        if any(cluster.record > _SETTLED for cluster in ranked):
            most = min(most, 1 + _RIVALS_WHEN_SETTLED)
        for cluster in ranked:
            if not self.clusters or (len(self.clusters) < most and cluster.odds > self.hidden + _BEATEN):
                cluster.established &= not self.clusters
                self.clusters.append(cluster)
            elif not self._near_best(cluster):
                # It is out of sight again, and no less likely for that.
                record = cluster.odds - max(self._usual_evidence, cluster.evidence)
                self.unfound = max(self.unfound, record - _ONE_CANDIDATE)
        self._normalise()

    @property
    def _usual_evidence(self) -> float:
        return max(self.clusters[0].evidence, 0.0) if self.clusters else 0.0

    @property
    def _excused(self) -> float:
        """Clutter is no sign that a map which has worked is the wrong one: no pose would explain it."""
        best = self.clusters[0]
        return min(best.evidence - min(best.fit.uncluttered.evidence, 0.0), 0.0) if best.established else 0.0

    def _near_best(self, cluster: Cluster) -> bool:
        return any(
            same_place(cluster.refined.pose, best.refined.pose, *_NEARBY) for best in self.clusters[:1]
        )

    def _normalise(self) -> None:
        total = log_sum([self.unfound, self.unmapped, *(cluster.record for cluster in self.clusters)])
        for cluster in self.clusters:
            cluster.record -= total
        self.unmapped = max(self.unmapped - total, _FLOOR)
        self.unfound = max(self.unfound - total, self.unmapped + _ENTERING, _FLOOR)


def _merged(clusters: list[Cluster]) -> list[Cluster]:
    """Heaviest first. Two at one place share their records, and keep the particles that lie nearer to it."""
    kept: list[Cluster] = []
    for cluster in clusters:
        pose = cluster.refined.pose
        twin = next((other for other in kept if same_place(pose, other.refined.pose)), None)
        if twin is None:
            kept.append(cluster)
            continue
        twin.record = log_sum([twin.record, cluster.record])
        twin.evidence = max(twin.evidence, cluster.evidence)
        twin.established |= cluster.established
        if share_near(cluster.cloud, pose) > share_near(twin.cloud, pose) + _CLEARLY_NEARER:
            twin.cloud, twin.rows = cluster.cloud, cluster.rows
    return sorted(kept, key=lambda cluster: -cluster.odds - _TO_LEAD * (cluster is kept[0]))


def log_sum(logs: list[float]) -> float:
    top = max(logs)
    return top + math.log(sum(math.exp(value - top) for value in logs))
