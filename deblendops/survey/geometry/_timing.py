"""Firing times from the overlaps of traces that were cut from one record."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from . import _matching
from ._keys import listing
from ._matching import NONE, Match

_STEPS = (60.0, 1.0, 0.1, 0.01)  # seconds, to which logs are rounded
_EXACT = 1e-6  # a mismatch that only rounding explains
_LEAST_DOUBT, _MOST_DOUBT = 1e-5, 1e-2  # of the energy, in overlaps too short to be noticed


class Unsettled(ValueError):
    """The overlaps do not give the times."""


class Probes(NamedTuple):
    """A few receivers of each shot."""

    traces: np.ndarray  # (shots, receivers, time), zero where dead
    delays: np.ndarray  # of each shot's recording
    shots: np.ndarray  # their keys
    dt: float


class Rough(NamedTuple):
    """Times that are within `step` of the truth, but for a constant."""

    times: np.ndarray
    step: float
    groups: np.ndarray  # shots overlap only within one


def coarseness(times: np.ndarray, dt: float) -> float | None:
    """The step to which the times seem to be rounded, if it is longer than a sample."""
    steps = (s for s in _STEPS if s > 1.01 * dt)
    return next((s for s in steps if np.allclose(times / s, np.round(times / s), 0, 1e-6)), None)


class Found(NamedTuple):
    times: np.ndarray
    chains: np.ndarray  # for each shot, the number of its chain of shots that overlap
    doubt: float  # the most energy that overlaps between chains may hold, as a share; or 0


def find(probes: Probes, rough: Rough | None) -> Found:
    search = _Search(probes, rough)
    search.link_neighbours()
    if rough is None:
        search.link_loose_ends()
    search.require_settled()
    starts, chains = search.starts_and_chains()
    search.require_agreement(starts, chains)
    times = starts * probes.dt - probes.delays
    return Found((times - times.min()).round(7), chains, search.doubt())


class _Search:
    def __init__(self, probes: Probes, rough: Rough | None) -> None:
        self.probes, self.rough, self.count = probes, rough, len(probes.shots)
        self.nt, self.live = probes.traces.shape[2], np.asarray(probes.traces.any(axis=2))
        self.near = self.nt / 20  # at a lag under this, neighbouring shots look alike anyway
        self.groups = np.zeros(self.count, int) if rough is None else rough.groups
        self.starts = (
            np.arange(self.count) if rough is None else (rough.times + probes.delays) / probes.dt
        )
        self.slack = np.inf if rough is None else rough.step / probes.dt + 2
        self.order = np.lexsort((self.starts, self.groups))
        self.chains = DisjointSet(range(self.count))
        self.links: dict[tuple[int, int], Match] = {}
        self.followers: dict[int, list[float]] = {}  # the lags of the links that a trace leads
        self.next = {pair: self._match(*pair) for pair in self._pairs(1)}
        matches = np.array([m for m in self.next.values() if m is not NONE]).reshape(-1, 2)
        sure = matches[(matches[:, 1] < _EXACT) | (np.abs(matches[:, 0]) >= self.near), 1]
        self.typical = float(np.median(sure)) if sure.size else 0.0
        self.tolerance = min(max(300 * self.typical, 1e-3), 0.05) if self.typical else _EXACT

    def _pairs(self, step: int) -> list[tuple[int, int]]:
        """Those that are `step` apart in the order of firing, and may overlap."""
        i, j = self.order[:-step], self.order[step:]
        may = (self.groups[i] == self.groups[j]) & (
            self.starts[j] - self.starts[i] - self.slack < self.nt
        )
        return list(zip(i[may].tolist(), j[may].tolist(), strict=True))

    def _traces(self, i: int, j: int) -> tuple[np.ndarray, np.ndarray]:
        both = self.live[i] & self.live[j]
        return self.probes.traces[i, both], self.probes.traces[j, both]

    def _match(self, i: int, j: int) -> Match:
        lag = self.starts[j] - self.starts[i]
        return _matching.best(*self._traces(i, j), (lag - self.slack, lag + self.slack))

    def _holds(self, match: Match) -> bool:
        if not self.typical and match.lag % 1:  # among copies, this is only a wavelet that recurs
            return False
        if match.lag == 0 and self.rough is None:  # twin shots and shots fired together look alike
            return False
        near = abs(match.lag) < self.near
        return match.mismatch < (min(self.tolerance, _EXACT) if near else self.tolerance)

    def _taken(self, i: int, j: int, match: Match) -> bool:
        """Whether another trace starts at that place: shots may begin alike, with a flat event."""
        early = i if match.lag >= 0 else j
        return abs(match.lag) >= self.near and any(
            abs(lag - abs(match.lag)) < 0.5 for lag in self.followers.get(early, ())
        )

    def _link(self, i: int, j: int, match: Match | None = None) -> bool:
        if self.chains.connected(i, j):
            return False
        match = self._match(i, j) if match is None else match
        if holds := self._holds(match) and (
            not self._taken(i, j, match) or self.rough is not None or (i, j) in self.next
        ):
            self.chains.merge(i, j)
            self.links[i, j] = match
            self.followers.setdefault(i if match.lag >= 0 else j, []).append(abs(match.lag))
        return holds

    def link_neighbours(self) -> None:
        for pair, match in self.next.items():
            self._link(*pair, match)
        for step in range(2, min(self.count, 4 if self.rough is None else 65)):
            for pair in self._pairs(step):
                self._link(*pair)

    def link_loose_ends(self) -> None:
        """Shots need not be numbered as they were fired: seek each chain's start in all traces."""
        led = {j if match.lag >= 0 else i for (i, j), match in self.links.items()}
        heads, traces = [j for j in range(self.count) if j not in led], self.probes.traces
        if self.typical > 0 and len(heads) > 1 and self.links:  # among so many pairs, some fit
            raise Unsettled(
                f"{len(heads) - 1} shot(s) overlap none of the few before them, and only traces "
                "that are exact copies can be sought further"
            )
        for j in heads:  # a copy holds the first samples that are not zero
            at, probe = np.argwhere(traces[j].T)[0]
            sought = traces[j, probe, at : at + 2]
            rows, columns = np.nonzero(traces[:, probe] == sought[0])
            after = traces[rows, probe, np.minimum(columns + len(sought) - 1, self.nt - 1)]
            others = np.unique(rows[(after == sought[-1]) & (columns > at)])
            for i in others[np.argsort(np.abs(others - j))].tolist():
                if self._link(i, j, _matching.copy(*self._traces(i, j), (1, self.nt))):
                    break

    def require_settled(self) -> None:
        shots = self.probes.shots
        if not any(match.lag for match in self.links.values()):
            raise Unsettled("no two traces hold the same samples, as those cut from one record do")
        by_number = [
            (i, i + 1) for i in range(self.count - 1) if self.groups[i] == self.groups[i + 1]
        ]
        for i, j in dict.fromkeys([*self.next, *by_number]):
            if not self.chains.connected(i, j) and (cause := self._objection(i, j)):
                raise Unsettled(f"shots {listing(shots[[i]])} and {listing(shots[[j]])} {cause}")
        for i, j, k in zip(self.order, self.order[1:], self.order[2:], strict=False):
            if self.chains.subset_size(j) == 1 and (i, k) in self.links:
                raise Unsettled(
                    f"shot {listing(shots[[j]])} lies between two that overlap, but matches neither"
                )

    def _objection(self, i: int, j: int) -> str | None:
        """Why two shots that were not linked cannot be taken to lie apart."""
        a, b = self._traces(i, j)
        match = _matching.best(a, b)
        if self._holds(match) and not self._taken(i, j, match):
            seconds = abs(match.lag) * self.probes.dt
            return f"are {seconds:.3f} s apart by their traces, unlike their times"
        if abs(match.lag) < self.near and match.mismatch <= 10 * self.typical:
            return "either look alike or were fired together"
        sure = int(self.nt - abs(self.starts[j] - self.starts[i]) - self.slack) if self.rough else 0
        if sure > 16:
            late, early = (b, a) if self.starts[j] >= self.starts[i] else (a, b)
            total = np.sum(np.square(a, dtype=float)) + np.sum(np.square(b, dtype=float))
            inside = np.sum(np.square(np.c_[late[:, :sure], early[:, -sure:]], dtype=float))
            if inside >= 1e-4 * total:
                return "overlap by their times, but their traces hold different samples"
        if a.size and _matching.resemble(a, b, self.near, max(self.tolerance, 1e-4)):
            return "seem to overlap, but their traces differ too much there"
        return None

    def require_agreement(self, starts: np.ndarray, chains: np.ndarray) -> None:
        """The links put other traces on top of one another too, and those must agree."""
        order = np.lexsort((starts, chains)).tolist()
        for i, j in (*zip(order, order[1:], strict=False), *zip(order, order[2:], strict=False)):
            lag = starts[j] - starts[i]
            if chains[i] != chains[j] or {(i, j), (j, i)} & self.links.keys():
                continue
            if lag >= self.nt:  # with nothing to go by, a recurring wavelet may have misled us
                if self.typical and self.rough is None and self._holds(self._match(i, j)):
                    raise Unsettled(f"shots {listing(self.probes.shots[[i, j]])} fit in two ways")
                continue
            a, b = (x.astype(float) for x in self._traces(i, j))
            ends = _matching.TRIM * bool(self.typical)
            early, late = (x[:, ends : -ends or None] for x in _matching.overlap(a, b, round(lag)))
            # Between samples the traces differ by about their slope.
            allowed = 2 * (lag - round(lag)) ** 2 * np.sum(np.diff(early) ** 2)
            allowed += max(self.tolerance, 1e-2 * bool(self.typical)) * (
                np.vdot(a, a) + np.vdot(b, b)
            )
            if np.sum((early - late) ** 2) > allowed:
                raise Unsettled(
                    f"they put shots {listing(self.probes.shots[[i, j]])} together, whose traces "
                    "disagree"
                )

    def doubt(self) -> float:
        """The share of the energy that may lie in overlaps which were not found."""
        energy = 0.0
        for i, j in self.next:
            if self.chains.connected(i, j):
                continue
            a, b = (x.astype(float) for x in self._traces(i, j))
            if self.typical and a.size:
                lag = self.starts[j] - self.starts[i]
                span = max(lag - self.slack, self.near), lag + self.slack
                energy += _matching.possible_energy(a, b, span)
            else:  # copies hide only in a few samples, at both ends of which they are the same
                for count in (1, 2, 3):
                    same = np.array_equal(a[:, -count:], b[:, :count])
                    energy += same * np.sum(b[:, :count] ** 2)
        share = energy / np.einsum("skt,skt->", *[self.probes.traces] * 2, dtype=float)
        if share > _MOST_DOUBT:
            raise Unsettled(
                f"{share:.0%} of the energy may lie in overlaps too short or faint to be measured"
            )
        return float(share) * (share > _LEAST_DOUBT)

    def starts_and_chains(self) -> tuple[np.ndarray, np.ndarray]:
        lags = np.array([match.lag for match in self.links.values()])
        if np.quantile(np.abs(lags - lags.round()), 0.9) < min(0.15, 1e-3 + self.typical**0.5):
            lags = lags.round()  # they were cut at whole samples
        neighbours: list[list[tuple[int, float]]] = [[] for _ in range(self.count)]
        for (i, j), lag in zip(self.links, lags, strict=True):
            neighbours[i].append((j, lag))
            neighbours[j].append((i, -lag))
        starts, chains = np.zeros(self.count), np.full(self.count, -1)
        number, free = 0, 0.0
        for first in self.order:
            if chains[first] >= 0:
                continue
            members, chains[first] = [first], number
            for i in members:
                for j, lag in neighbours[i]:
                    if chains[j] < 0:
                        starts[j], chains[j] = starts[i] + lag, number
                        members.append(j)
            starts[members] += round(self._offset(members, starts[members], free))
            number, free = number + 1, starts[members].max() + 2 * self.nt
        return starts, chains

    def _offset(self, members: list[int], starts: np.ndarray, free: float) -> float:
        """Where a chain goes: by the rough times, or else after the one before."""
        if self.rough is None:
            return free - starts.min()
        errors = self.starts[members] - starts
        if np.ptp(errors) > self.slack + 1e-4 * np.ptp(starts):  # clocks drift a little
            worst = np.array(members)[[errors.argmin(), errors.argmax()]]
            apart = np.ptp(errors) * self.probes.dt
            raise Unsettled(
                f"the times of shots {listing(self.probes.shots[worst])} are off by {apart:.1f} s "
                "between them"
            )
        return (errors.max() + errors.min()) / 2
