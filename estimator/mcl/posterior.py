"""The probability of each cluster, beside two hypotheses that have no particles.

The robot may be at a place that no search has found yet, or it may not be on this map at all. While the scene
continues both are very unlikely, so a poor fit means a poor map.

Each hypothesis has a `prior`: its probability from all views before the current one. The current view
is added on top and does not accumulate, so one wrong wall seen for an hour counts once. All values are logs.
"""

from __future__ import annotations

import math

from estimator.estimate import share_near
from estimator.geometry import same_place
from estimator.mcl.clusters import Cluster
from estimator.mcl.place_set import PlaceSet

# Priors.
WRONG_POSE = -7.0
"""That an initial pose is wrong, or that the robot was moved while its lidar saw nothing."""
_FLOOR = -20.0  # under which nothing falls, so that metres of evidence can undo any belief
_CARRIED_OFF = -1.0  # of being carried off the map, relative to another place on it
_ENTERING = -14.0  # that a robot which was not on the map has come onto it
_LOOK_ALIKE = 4.0  # the evidence that the best place on a wrong map often has
_ONE_CANDIDATE = -3.4  # a search offers about thirty places
_NEARBY = 2.0, 0.5  # metres and radians of typical error after a wrong initial pose or a slip
_NEARBY_BONUS = 6.0  # for a new cluster within that of the heaviest, as long as it stays unlikely
# Searching.
_MISSED = -0.65  # that one search of the whole map misses the true place
_SEARCHES_PER_VIEW = 5.0  # more than this for one view find nothing new
_FIRST_SEARCHES, _LONGEST_WAIT = 2.0, 10  # searches, or else steps, before any pose is trusted
# On a flawed map, one place may fit better than another by the luck of where the flaws lie.
_MAX_LEAD = 4.5  # that one view can give, since a single flaw may be the cause
_LUCK = 12.0  # the lead in one view that is luck, for each unit of the map's usual misfit
_FLAWED = 0.11  # the usual misfit at which half of a cluster's whole lead is luck
_MISFIT_MEMORY = 8.0  # views that the usual misfit is averaged over
# Keeping few clusters.
_HYSTERESIS = 0.5  # over the heaviest, so that equal clusters do not alternate
_PRUNE_BELOW = -6.0  # a cluster this far below a good new one is dropped
_SETTLED, _OTHERS_WHEN_SETTLED = -1e-4, 4  # when one cluster is this certain, few others are kept
_CLEARLY_NEARER = 0.05  # of a cloud


class Posterior:
    def __init__(self, initial: Cluster | None) -> None:
        self.clusters = [initial] if initial else []
        """Heaviest first."""
        self.unfound, self.unmapped = (WRONG_POSE, WRONG_POSE + _CARRIED_OFF) if initial else (0.0, 0.0)
        self.searches_left = _SEARCHES_PER_VIEW
        """Of the whole map, until the view changes."""
        self._searched = self._misfit = self._views = 0.0
        self._has_initial = initial is not None

    @property
    def hidden(self) -> float:
        """The odds of a place that has not been found, and that fits as well as the heaviest cluster."""
        return self.unfound + _ONE_CANDIDATE + self._usual_evidence

    @property
    def elsewhere(self) -> float:
        """The odds that the robot is not on this map."""
        return self.unmapped + self._clutter_evidence

    @property
    def temper(self) -> float:
        """The share of one cluster's lead over another that is not the luck of where the map has flaws."""
        return 1.0 if self._has_initial else 1 / (1 + (self._misfit / _FLAWED) ** 2)

    @property
    def unchecked(self) -> bool:
        """Whether it is too early to trust anything, as the map has hardly been searched."""
        return self._searched < _FIRST_SEARCHES - 1e-6

    def establish(self) -> None:
        """The heaviest cluster is trusted. The current view remains evidence for the map."""
        best = self.clusters[0]
        if not best.established:
            best.established = True
            self.unmapped = max(self.unmapped - max(best.evidence - _LOOK_ALIKE, 0.0), _FLOOR)

    def notice_break(self, probability: float) -> None:
        """With this probability the robot was kidnapped, and the priors no longer apply."""
        # A kidnapping does not make a map that fits nowhere more likely.
        on_map = log_sum([self.hidden, *(cluster.odds for cluster in self.clusters)])
        carried = math.log(probability) + on_map - log_sum([on_map, self.elsewhere])
        for cluster in self.clusters:
            # It may also be just where the robot was put down.
            cluster.prior = log_sum([cluster.prior + math.log1p(-probability), carried + _ONE_CANDIDATE])
            cluster.established &= probability < 1 / 2
        self._has_initial &= probability < 1 / 2
        self.unfound = log_sum([self.unfound, carried])
        self.unmapped = log_sum([self.unmapped, carried + _CARRIED_OFF])
        self.searches_left = _SEARCHES_PER_VIEW

    def add_evidence(self, new_share: float) -> None:
        """Adds each cluster's fit to its prior, for the share of a view that is new."""
        if not self.clusters:
            return
        for cluster in self.clusters:
            cluster.count_fit()
        usual = self.clusters[0].evidence
        self._views = min(self._views + new_share, _MISFIT_MEMORY)
        self._misfit += new_share / (self._views + 1e-9) * (self.clusters[0].fit.misfit - self._misfit)
        for cluster in self.clusters:
            lead = cluster.evidence - usual
            counted = min(max(abs(lead) - _LUCK * self._misfit, 0.0), _MAX_LEAD)
            cluster.prior += new_share * (usual + math.copysign(counted, lead))
        # The true place, if it is still to be found, has been fitting at least as well.
        self.unfound += new_share * self._usual_evidence
        self.unmapped += new_share * self._clutter_evidence
        self.searches_left = min(self.searches_left + new_share * _SEARCHES_PER_VIEW, _SEARCHES_PER_VIEW)
        self._normalise()

    def admit(self, found: list[Cluster], share_searched: float) -> None:
        """Adds the clusters that a search of that share of the map has found."""
        usual = self.unfound + _ONE_CANDIDATE
        nearby = max(min(usual + _NEARBY_BONUS, _ONE_CANDIDATE), usual)
        for cluster in found:
            cluster.prior = nearby if self._near_best(cluster) else usual
        self.clusters += found
        searched = min(share_searched, self.searches_left)
        self.unfound += _MISSED * searched
        self.searches_left -= searched
        self._searched += max(share_searched, _FIRST_SEARCHES / _LONGEST_WAIT)

    def split(self, half: Cluster) -> None:
        """The heaviest cluster's particles and its scan matches have parted, and either may be right."""
        self.clusters[0].prior = half.prior = self.clusters[0].prior - math.log(2)
        self.clusters.append(half)

    def prune(self, most: int) -> None:
        """Merges duplicate clusters, and drops unlikely ones."""
        ranked, self.clusters = _merged(self.clusters), []
        if any(cluster.prior > _SETTLED for cluster in ranked):
            most = min(most, 1 + _OTHERS_WHEN_SETTLED)
        for cluster in ranked:
            if not self.clusters or (len(self.clusters) < most and cluster.odds > self.hidden + _PRUNE_BELOW):
                cluster.established &= not self.clusters
                self.clusters.append(cluster)
            elif not self._near_best(cluster):
                # Its probability goes back to the places that have not been found.
                prior = cluster.odds - max(self._usual_evidence, cluster.evidence)
                self.unfound = max(self.unfound, prior - _ONE_CANDIDATE)
        self._normalise()

    @property
    def _usual_evidence(self) -> float:
        return max(self.clusters[0].evidence, 0.0) if self.clusters else 0.0

    @property
    def _clutter_evidence(self) -> float:
        """Clutter is no sign that a map which has worked is the wrong one: no pose would explain it."""
        best = self.clusters[0]
        if best.evidence >= 0 or not best.established:
            return 0.0
        return min(best.evidence - min(best.fit.uncluttered.evidence, 0.0), 0.0)

    def _near_best(self, cluster: Cluster) -> bool:
        return bool(self.clusters) and same_place(cluster.refined, self.clusters[0].refined, *_NEARBY)

    def _normalise(self) -> None:
        total = log_sum([self.unfound, self.unmapped, *(cluster.prior for cluster in self.clusters)])
        for cluster in self.clusters:
            cluster.prior -= total
        self.unmapped = max(self.unmapped - total, _FLOOR)
        self.unfound = max(self.unfound - total, self.unmapped + _ENTERING, _FLOOR)


def _merged(clusters: list[Cluster]) -> list[Cluster]:
    """Heaviest first. Two at one place add up their priors, and keep the particles that lie nearer to it."""
    kept: list[Cluster] = []
    places = PlaceSet[Cluster]()
    for cluster in clusters:
        pose = cluster.refined.pose
        if (twin := places.find(pose)) is None:
            places.add(pose, cluster)
            kept.append(cluster)
            continue
        twin.prior = log_sum([twin.prior, cluster.prior])
        twin.evidence = max(twin.evidence, cluster.evidence)
        twin.established |= cluster.established
        if share_near(cluster.cloud, pose) > share_near(twin.cloud, pose) + _CLEARLY_NEARER:
            twin.cloud, twin.rows = cluster.cloud, cluster.rows
    return sorted(kept, key=lambda cluster: -cluster.odds - _HYSTERESIS * (cluster is kept[0]))


def log_sum(logs: list[float]) -> float:
    top = max(logs)
    return top + math.log(sum(math.exp(value - top) for value in logs))
