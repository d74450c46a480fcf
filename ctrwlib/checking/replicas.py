"""A chain as the instrument would show it: in the record's frames, dead time and segments."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ..base import Array
from ..chain import Chain
from ..fitting.resolution import Resolution
from ..laws import empirical
from ..record import CUT_SHORT, Record
from ..tally import endings

CELLS = 4000
Masses = dict[tuple[int, int], Array]


class Instrument:
    """How `record` was observed. `states` are the positions of the labels that it is seen to leave.

    `edges` bound narrow cells of duration, which `middles` stand for. `limits` says for how long
    each segment was watched.
    """

    def __init__(self, record: Record, seen: Resolution, rng: np.random.Generator) -> None:
        self.record, self.seen = replace(record, duration=seen.rounded(record.duration)), seen
        self.states = np.unique(record.state[record.next != CUT_SHORT])
        self.resolved = seen.resolves(record.duration)
        self.lengths, last = endings(self.record)
        low = seen.shortest or record.duration[self.resolved].min() / 10
        edges = np.unique(seen.rounded(np.geomspace(low, 4 * self.lengths.max(), CELLS)))
        self.edges = edges if seen.shortest else np.append(0, edges)
        self.middles = np.append(
            seen.rounded((self.edges[:-1] + self.edges[1:] - seen.frame) / 2), edges[-1]
        )

        # A walker that exits would have been watched for longer, as long as the others suggest.
        exited, self.limits = (last != CUT_SHORT) & ~np.isin(last, self.states), self.lengths.copy()
        if exited.any():
            times, watching = survival(self.lengths, ~exited)
            left = watching[np.searchsorted(times, self.lengths[exited])]
            drawn = np.searchsorted(-watching, -left * rng.random(len(left)), side="right")
            self.limits[exited] = np.append(times, np.inf)[drawn]
        self.by_count = (last != CUT_SHORT) & ~exited.any()

    def masses(self, chain: Chain) -> Masses:
        """For each jump, the share of the resolved dwells of its state that lie in each cell."""
        code, masses = {label: i for i, label in enumerate(self.record.labels)}, Masses()
        totals = np.zeros(len(code))
        for source, target, probability, wait in chain.jumps:
            longer = probability * self.seen.survival(wait, self.edges)
            masses[code[source], code[target]] = np.maximum(-np.diff(longer, append=0), 0)
            totals[code[source]] += longer[0]
        return {jump: mass / totals[jump[0]] for jump, mass in masses.items()}

    def _apparent(self, masses: Masses) -> Chain:
        """The chain as seen. A fit is silent on unresolved dwells, so they are the record's."""
        record, jumps = self.record, []
        resolved = np.bincount(record.state, self.resolved)
        short = np.flatnonzero(~self.resolved & (record.next != CUT_SHORT))
        total = resolved + np.bincount(record.state[short], minlength=len(resolved))
        for i, j in sorted(
            {*masses, *zip(record.state[short].tolist(), record.next[short].tolist(), strict=True)}
        ):
            own = short[(record.state[short] == i) & (record.next[short] == j)]
            waits = np.append(self.middles, record.duration[own].clip(1e-9 * self.middles[0]))
            mass = np.append(resolved[i] * masses.get((i, j), 0 * self.middles), np.ones(len(own)))
            if mass.any():
                jumps.append(
                    (i, j, mass.sum() / total[i], empirical(waits[mass > 0], mass[mass > 0]))
                )
        return Chain(jumps)

    def replicas(
        self, masses: Masses, copies: int, rng: np.random.Generator
    ) -> tuple[Record, Array, Array]:
        """Simulated copies of each segment, with the limit of each and the copy it belongs to."""
        record, chain = self.record, self._apparent(masses)
        first, counts = record.state[record.starts], np.diff(record.starts, append=len(record))
        # Segments of one start and about one size are simulated together, and then trimmed.
        size = np.where(self.by_count, counts, self.limits).clip(1e-300, 1e300)
        kinds, kind = np.unique(
            np.c_[first, self.by_count, np.log2(size) // 0.5], axis=0, return_inverse=True
        )
        columns, originals, copy, done = [], [], [], 0
        for k, (start, by_count, _) in enumerate(kinds.astype(int).tolist()):
            own = np.tile(np.flatnonzero(kind.ravel() == k), copies)
            if start not in self.states or not self.limits[own].any():
                continue
            most = counts[own].max() if by_count else 4 * counts[own].max() + 50
            longest = None if by_count or np.isinf(self.limits[own[0]]) else self.limits[own].max()
            walk = chain.simulate(start, int(most), longest, len(own), rng)
            codes, duration, starts = (
                np.array([*walk.labels, CUT_SHORT]),
                walk.duration,
                walk.starts,
            )
            if by_count:
                spare = np.where(
                    np.arange(len(walk)) - starts[walk.segment] < counts[own][walk.segment],
                    np.inf,
                    0,
                )
            else:
                began = np.cumsum(duration) - duration
                spare = self.limits[own][walk.segment] - (began - began[starts][walk.segment])
            kept = spare > 0
            kept[starts] = True
            target = np.where(duration > spare, CUT_SHORT, codes[walk.next])
            rows = done + walk.segment, codes[walk.state], np.minimum(duration, spare), target
            columns.append([column[kept] for column in rows])
            originals.append(own)
            copy.append(np.repeat(np.arange(copies), len(own) // copies))
            done += len(own)
        segment, state, duration, target = map(np.concatenate, zip(*columns, strict=True))
        walks = Record(record.labels, segment, state, duration, target)
        return walks, self.limits[np.concatenate(originals)], np.concatenate(copy)


def survival(times: Array, ended: Array) -> tuple[Array, Array]:
    """Kaplan and Meier's estimate: the distinct times, and the chance of lasting beyond each."""
    estimate = stats.ecdf(stats.CensoredData.right_censored(times, ~ended)).sf
    return estimate.quantiles, estimate.probabilities
