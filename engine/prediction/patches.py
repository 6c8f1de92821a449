"""Cut a large network into overlapping patches, each with its own covariance, and blend between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from engine.core.arrays import Floats, Ints
from engine.prediction.evidence import ABSOLUTE, Evidence

#: The most sites in the core of a patch, and in the whole of it: for rays, and for zenith delays.
_RAY_SIZES, _ZENITH_SIZES = (4, 12), (50, 150)
#: A patch fades out where its centre is this much further away than the nearest one.
_BLEND = 0.2
_CANDIDATES = 6


@dataclass
class Patches:
    centres_km: Floats
    members: list[Ints]

    @classmethod
    def of(cls, evidence: Evidence) -> "Patches":
        core, whole = _RAY_SIZES if evidence.has_rays else _ZENITH_SIZES
        readings, everyone = evidence.readings, np.arange(len(evidence.sites))
        # An instrument that only anchors is no station: it has no clock where the stations have one.
        clocked = readings.site[readings.clock != ABSOLUTE]
        stations = np.unique(clocked) if len(clocked) else everyone
        ground = evidence.ground_km[stations]
        if len(stations) <= whole:
            return cls(ground.mean(axis=0)[None], [everyone])
        centres = np.array([ground[leaf].mean(axis=0) for leaf in _leaves(ground, np.arange(len(ground)), core)])
        closest = KDTree(ground).query(centres, whole)[1]
        owner = KDTree(centres).query(ground)[1]
        # Every patch keeps the nearest few instruments that are no station: they may be the only anchor.
        others = np.setdiff1d(everyone, stations)
        anchors = [others[np.argsort(np.linalg.norm(evidence.ground_km[others] - c, axis=1))[:3]] for c in centres]
        members = [np.r_[stations[closest[k]], stations[owner == k], anchors[k]] for k in range(len(centres))]
        return cls(centres, [np.unique(sites) for sites in members])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres_km)

    def owners(self, ground_km: Floats) -> Ints:
        return self._tree.query(ground_km)[1]

    def weights(self, ground_km: Floats) -> tuple[Ints, Floats]:
        """For each point, some patches and their weights, which sum to one and change without a seam."""
        if len(self.members) == 1:
            return np.zeros((len(ground_km), 1), int), np.ones((len(ground_km), 1))
        distance, patch = self._tree.query(ground_km, min(_CANDIDATES + 1, len(self.members)))
        reach = (1 + _BLEND) * distance[:, :1] + 1e-6
        if len(self.members) > _CANDIDATES:
            reach = np.minimum(reach, distance[:, -1:] + 1e-6)
        weight = np.maximum(reach - distance, 0) ** 2
        return patch, weight / weight.sum(axis=1, keepdims=True)


def _leaves(ground: Floats, rows: Ints, size: int) -> list[Ints]:
    """Halve across the longest side until no part has more than `size` sites."""
    if len(rows) <= size:
        return [rows]
    order = rows[np.argsort(ground[rows, np.ptp(ground[rows], axis=0).argmax()], kind="stable")]
    return _leaves(ground, order[: len(order) // 2], size) + _leaves(ground, order[len(order) // 2 :], size)
