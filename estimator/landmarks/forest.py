"""A map of landmarks for each particle, as trees that share their nodes until one writes (see forest.h)."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import NDArray

from maps.landmarks import LandmarkMap
from maps.support.native import address, kernel

_LEAF = np.dtype(
    [
        ("key", "u8"),
        ("id", "i8"),
        ("position", "f8", 2),
        ("spread", "f8", 3),
        ("odds", "f4"),
        ("holders", "i4"),
    ]
)
_BRANCH = np.dtype([("box", "f4", 4), ("children", "i4", 2), ("bit", "i4"), ("holders", "i4")])
_TREE = np.dtype([("roots", "i4", 2), ("count", "i4"), ("born", "u4")])
_FIRST_SIZE, _GROWTH = 1024, 1.05  # small steps, since copying a pool is cheap beside filling it

_plant_landmarks = kernel("estimator", "plant_landmarks", "pp pi", "i")
_inherit_trees = kernel("estimator", "inherit_trees", "p ppi")
_list_landmarks = kernel("estimator", "list_landmarks", "ppp")


class _Pool(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int32) for name in ("size", "touched", "spare", "used", "wanted"))


class _Layout(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("leaves", "branches", "scratch")),
        *((name, _Pool) for name in ("leaf_pool", "branch_pool")),
        ("sigmas", ctypes.c_double),
    )


class Forest:
    """A search of a tree finds every landmark that is within `sigmas` of the box searched."""

    def __init__(self, count: int, sigmas: float) -> None:
        self._layout = _Layout(sigmas=sigmas)
        self._leaves, self._branches = np.zeros(0, _LEAF), np.zeros(0, _BRANCH)
        self._trees = np.zeros(count, _TREE)
        self._planted = np.zeros(0, np.int64)
        self.grow()

    @property
    def argument(self) -> tuple[int, int]:
        """What a kernel takes as the forest and its trees."""
        return ctypes.addressof(self._layout), self._trees.ctypes.data

    @property
    def counts(self) -> NDArray[np.int32]:
        """How many landmarks each tree has."""
        return self._trees["count"]

    @property
    def nodes(self) -> int:
        """How many are in use, in all the trees."""
        return int(self._layout.leaf_pool.used + self._layout.branch_pool.used)

    @property
    def nbytes(self) -> int:
        """All that is allocated, in use or not."""
        return self._leaves.nbytes + self._branches.nbytes + self._scratch.nbytes + self._trees.nbytes

    def grow(self) -> None:
        """Enlarges the pools after a kernel has run out of space."""
        layout = self._layout
        self._leaves = _enlarged(self._leaves, layout.leaf_pool)
        self._branches = _enlarged(self._branches, layout.branch_pool)
        self._scratch = np.zeros(len(self._leaves), np.int32)
        layout.leaves, layout.branches = self._leaves.ctypes.data, self._branches.ctypes.data
        layout.scratch = self._scratch.ctypes.data

    def plant(self, landmarks: LandmarkMap, odds: float) -> None:
        """Makes every tree the first one, with these added. An id below zero is none."""
        leaves = np.zeros(len(landmarks), _LEAF)
        leaves["id"], leaves["position"] = np.maximum(landmarks.ids, -1), landmarks.positions
        leaves["odds"], self._planted = odds, np.append(self._planted, landmarks.ids)
        leaves["spread"] = landmarks.covariances[:, (0, 0, 1), (0, 1, 1)]
        while len(leaves := leaves[_plant_landmarks(*self.argument, leaves.ctypes.data, len(leaves)) :]):
            self.grow()
        self.keep(np.zeros(len(self._trees), np.intp))

    def keep(self, parents: NDArray[np.intp]) -> None:
        """Each tree becomes a copy of its parent, which copies no node."""
        copies, count = self._trees[parents], len(self._trees)
        _inherit_trees(*self.argument, address(copies, _TREE, count), count)
        self._trees = copies

    def landmarks(self, tree: int) -> LandmarkMap:
        """In order of id. Those with none take, oldest first, the least ids not seen or ever planted."""
        root = self._trees[[tree]]
        leaves = np.zeros(root["count"][0], _LEAF)
        _list_landmarks(self.argument[0], root.ctypes.data, leaves.ctypes.data)
        leaves = leaves[np.argsort(leaves["key"].astype(np.uint32))]  # a key's low half counts births
        ids, nameless = leaves["id"], leaves["id"] < 0
        taken = np.append(ids, self._planted)
        ids[nameless] = np.setdiff1d(np.arange(len(taken)), taken)[: nameless.sum()]
        leaves = leaves[np.argsort(ids)]
        covariances = leaves["spread"][:, (0, 1, 1, 2)].reshape(-1, 2, 2)
        return LandmarkMap(leaves["id"].copy(), leaves["position"].copy(), covariances)


def _enlarged(nodes: NDArray[Any], pool: _Pool) -> NDArray[Any]:
    if pool.wanted < pool.size:
        return nodes
    size = max(int(_GROWTH * pool.wanted), _FIRST_SIZE)
    if size >= 2**31:
        raise MemoryError("too many landmarks")
    larger = np.zeros(size, nodes.dtype)
    larger[: len(nodes)], pool.size = nodes, size
    return larger
