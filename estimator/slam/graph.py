"""A pose graph: poses, measured steps between them, and the poses that best agree with all."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import splu

from estimator.ekf import Belief
from estimator.geometry import Floats, Pose, between, wrap

_CAUCHY = 3.0  # the Mahalanobis distance at which a robust edge has half its weight


class PoseGraph:
    """Node 0 is the map frame, and never moves."""

    def __init__(self, capacity: int) -> None:
        self._poses = np.zeros((capacity + 1, 3))
        self.poses = self._poses[:1]
        # An edge is a step, its covariance, whether it may be false, and its two nodes.
        self._table = np.empty((0, 15))
        self._rows: list[tuple[float, ...]] = []  # edges not yet in the table

    def pose(self, node: int) -> Pose:
        return Pose(*self.poses[node].tolist())

    def extend(self, step: Belief) -> int:
        """Adds a node one step on from the last."""
        node = len(self.poses)
        self._poses[node] = self.pose(node - 1).compose(step.pose)
        self.poses = self._poses[: node + 1]
        self.join(node - 1, node, step, robust=False)
        return node

    def join(self, first: int, second: int, step: Belief, *, robust: bool = True) -> None:
        self._rows.append((*step.pose, *step.covariance.ravel().tolist(), robust, first, second))

    def close_loop(self, loop: Sequence[tuple[int, int, Belief]]) -> None:
        """Adds these edges and optimises the graph. The robust loss applies to them only afterwards."""
        for edge in loop:
            self.join(*edge, robust=False)
        self.optimise(6)
        self._table[-len(loop) :, 12] = True

    def distances_from(self, node: int) -> Floats:
        """Metres to each node along edges: the travel over which the two may have drifted apart."""
        return np.asarray(dijkstra(self._links(), directed=False, indices=node))

    def covariance(self, old: int, new: int) -> Floats:
        """Of `new`'s pose given `old`'s, in the map's axes: the edges' errors along the shortest path."""
        (first, second), table = self._edges()
        before = dijkstra(self._links(), directed=False, indices=old, return_predecessors=True)[1]
        way = [new]
        while way[-1] != old:
            way.append(int(before[way[-1]]))
        place = np.full(len(self.poses), -2)
        place[way] = np.arange(len(way))
        used = abs(place[first] - place[second]) == 1
        # An edge's error moves its end, and swings all that follows about it.
        heading, lever = self.poses[first[used], 2], self.poses[new, :2] - self.poses[second[used], :2]
        jac = np.zeros((len(heading), 3, 3))
        jac[:, 0, 0] = jac[:, 1, 1] = np.cos(heading)
        jac[:, 1, 0], jac[:, 0, 1] = np.sin(heading), -np.sin(heading)
        jac[:, 0, 2], jac[:, 1, 2], jac[:, 2, 2] = -lever[:, 1], lever[:, 0], 1
        return np.asarray((jac @ table[used, 3:12].reshape(-1, 3, 3) @ jac.transpose(0, 2, 1)).sum(0))

    def optimise(self, iterations: int) -> None:
        """Gauss-Newton. A robust edge loses weight as its error grows (the Cauchy loss)."""
        (first, second), table = self._edges()
        information = np.linalg.inv(table[:, 3:12].reshape(-1, 3, 3))
        size = 3 * len(self.poses)
        variables = np.hstack([3 * first[:, None] + np.arange(3), 3 * second[:, None] + np.arange(3)])
        rows, columns = variables.repeat(6, axis=1).ravel(), np.tile(variables, 6).ravel()
        for _ in range(iterations):
            errors, jac = _linearise(self.poses[first], self.poses[second], table[:, :3])
            squared = np.einsum("ni,nij,nj->n", errors, information, errors)
            weights = 1 / (1 + table[:, 12] * squared / _CAUCHY**2)
            weighted = jac.transpose(0, 2, 1) @ (weights[:, None, None] * information)
            hessian = coo_matrix(((weighted @ jac).ravel(), (rows, columns)), shape=(size, size)).tocsc()
            gradient = np.bincount(variables.ravel(), (weighted @ errors[..., None]).ravel(), size)
            solver = splu(
                hessian[3:, 3:], "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
            )
            step = solver.solve(gradient[3:])
            self.poses[1:] -= step.reshape(-1, 3)
            if not abs(step).max() > 2e-3:
                break
        self.poses[:, 2] = wrap(self.poses[:, 2])

    def _links(self) -> csr_matrix:
        (first, second), table = self._edges()
        lengths = np.where(first == 0, 0, np.hypot(table[:, 0], table[:, 1]) + 0.5 * abs(table[:, 2])) + 0.01
        return coo_matrix((lengths, (first, second)), shape=(len(self.poses),) * 2).tocsr()

    def _edges(self) -> tuple[NDArray[np.int_], Floats]:
        if self._rows:
            self._table, self._rows = np.vstack([self._table, self._rows]), []
        return self._table[:, 13:].T.astype(int), self._table


def _linearise(first: Floats, second: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Each edge's error, and its 3 × 6 Jacobian by the two poses."""
    seen = between(first, second)
    errors = seen - steps
    errors[:, 2] = wrap(errors[:, 2])
    c, s, jac = np.cos(first[:, 2]), np.sin(first[:, 2]), np.zeros((len(first), 3, 6))
    jac[:, 0, 3], jac[:, 0, 4], jac[:, 1, 3], jac[:, 1, 4], jac[:, 2, 5] = c, s, -s, c, 1
    jac[:, :, :3] = -jac[:, :, 3:]
    jac[:, 0, 2], jac[:, 1, 2] = seen[:, 1], -seen[:, 0]
    return errors, jac
