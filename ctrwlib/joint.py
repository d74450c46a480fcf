"""The two-time propagator in time: the probability of n at t and k at t + lag.

With c = 1 - φ, the corrected Eq. (13) times (u - s) is a sum of products of a function of s and a
function of u:

    W_n(s) [Σ ω c(u) G_{k,to}(u) - δ Ψ_n(u)]  -  Σ W_n(s) ω c(s) G_{k,to}(u)  +  δ G_n(s)

The sums run over the jumps out of n. So the double Fourier series of `invert` is a product of
matrices, with 1/(u - s) between them.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from .base import MAX_VALUES, Array
from .eliminate import apply
from .green import green
from .invert import ROUNDING, SAFETY, affordable, bands, nodes_needed, windows
from .ringing import Ringing
from .solve import Equations, System

# Two sums multiply their round-off, so both are damped less, and T is twice the last time.
DAMPING, MARGIN = 12.0, 2.0
FIRST_NODES, MOST_NODES = 320, 320 * 2**3


class Selection:
    """The states n at the first time, k at the second, and the jumps out of each n."""

    def __init__(self, equations: Equations, start: Array, first: slice, second: slice) -> None:
        jumps = equations.jumps
        self.equations, self.start, self.first, self.second = equations, start, first, second
        self.n, self.k = range(jumps.length)[first], range(jumps.length)[second]
        own = (jumps.source >= self.n.start) & (jumps.source < self.n.stop)
        made = np.flatnonzero(own & (jumps.target < jumps.length))
        # Jumps that share a state and a law share their function of s.
        keys = jumps.source[made] * len(jumps.waits) + jumps.wait[made]
        keys, group = np.unique(keys, return_inverse=True)
        self.state, self.slot = np.divmod(keys, len(jumps.waits))
        entries = jumps.probability[made], (group, jumps.target[made])
        self.onward = sparse.csr_array(entries, (len(keys), jumps.length))
        entries = np.ones(len(keys)), (self.state - self.n.start, np.arange(len(keys)))
        self.gather = sparse.csr_array(entries, (len(self.n), len(keys)))

    def before(self, s: Array) -> Array:
        """The functions of s: W_n, then W_n c for each group of jumps, then G_n; a row each."""

        def rows(s: Array, system: System) -> Array:
            arrivals = system.solve(self.start)
            own, paired = arrivals[self.first], arrivals[self.state] * system.rest[self.slot]
            return np.concatenate([own, paired, own * system.held[self.first] / s])

        return self.equations.sweep(s, 2 * len(self.n) + len(self.state), rows).T

    def after(self, u: Array, ks: range) -> Array:
        """The functions of u that go with W_n and W_n c, for each of the states `ks`."""
        table = np.empty((len(ks), len(self.n) + len(self.state), len(u)), complex)
        for columns, system in self.equations.blocks(u):
            for part, k in zip(table, ks, strict=True):
                sticking = np.zeros_like(system.held)
                sticking[k] = system.held[k] / u[columns]
                onward = apply(self.onward, system.solve(sticking, backward=True))
                own = apply(self.gather, onward * system.rest[self.slot]) - sticking[self.first]
                part[:, columns] = np.concatenate([own, -onward])
        return table


class Axis:
    """The nodes for one band of times, and the weight of each node at each time."""

    def __init__(self, times: Array, damping: float, count: int) -> None:
        self.times, self.period = times, MARGIN * times.max()
        self.nodes = (damping + 1j * np.pi * np.arange(count)) / self.period

    @cached_property
    def weights(self) -> Array:
        """[window or its change, time, node]."""
        waves = np.exp(np.multiply.outer(self.times, self.nodes))
        return np.array(windows(len(self.nodes)))[:, None, :] * waves


def joint(
    equations: Equations,
    t: Array,
    lag: Array,
    start: Array,
    first: slice,
    second: slice,
    tol: float,
) -> tuple[Array, Array]:
    """The propagator and its error, as [point, n, k], for flat arrays t and lag."""
    chosen, ringing = Selection(equations, start, first, second), Ringing(equations)
    values, errors = np.zeros((2, len(t), len(chosen.n), len(chosen.k)))
    _on_the_edges(chosen, t, lag, tol, values, errors)
    inner = np.flatnonzero((t > 0) & (lag > 0))
    times, lags = np.unique(t[inner]), np.unique(lag[inner])
    most = min(MOST_NODES, max(FIRST_NODES, affordable(equations.jumps.cost)))
    for early in (times[band] for band in bands(times)):
        row = inner[(t[inner] >= early[0]) & (t[inner] <= early[-1])]
        for late in (lags[band] for band in bands(lags)):
            points = row[(lag[row] >= late[0]) & (lag[row] <= late[-1])]
            needed = [nodes_needed(ringing, x, MARGIN * x[-1], FIRST_NODES) for x in (early, late)]
            counts = np.array(needed if max(needed) <= most else [FIRST_NODES] * 2, int)
            while len(points):
                value, changes, noise = _double_sum(chosen, t[points], lag[points], counts)
                values[points] = value
                errors[points] = changes.sum(axis=0) + noise if max(needed) <= most else np.inf
                rough = (changes > np.maximum(tol / 4, noise)).any(axis=(2, 3))
                rough &= (np.maximum(2 * counts, max(needed)) <= most)[:, None]
                points, counts = points[rough.any(axis=0)], counts * (1 + rough.any(axis=1))
    failed = ~np.isfinite(values + errors)
    values, errors = np.clip(np.nan_to_num(values), 0, 1), np.where(failed, 1.0, errors)
    return values, np.minimum(errors, np.maximum(values, 1 - values))


def _on_the_edges(
    chosen: Selection, t: Array, lag: Array, tol: float, values: Array, errors: Array
) -> None:
    """Fill in lag = 0 and t = 0, where only one time is left."""
    equations, start = chosen.equations, chosen.start
    if len(same := np.flatnonzero(lag == 0)):
        diagonal = np.equal.outer(chosen.n, chosen.k)
        found = green(equations, t[same], start, chosen.first, None, tol)
        values[same], errors[same] = (part[:, :, None] * diagonal for part in found)
    if len(fresh := np.flatnonzero((t == 0) & (lag > 0))):
        for i in np.flatnonzero(start[chosen.first]):
            only = 1.0 * (np.arange(len(start)) == chosen.n[i])
            found = green(equations, lag[fresh], only, chosen.second, None, tol)
            values[fresh, i], errors[fresh, i] = (start[chosen.n[i]] * part for part in found)


def _axes(times: Array, lags: Array, counts: Array) -> tuple[Axis, Axis]:
    """The nodes in s and in u, on lines that are kept 7% apart so that u - s is never small."""
    close = abs(np.log(times[-1]) - np.log(lags[-1])) < np.log(1.07)
    shift = 1.07 * lags[-1] / times[-1] if close else 1.0
    return Axis(times, DAMPING, counts[0]), Axis(lags, DAMPING * shift, counts[1])


def _whole_line(upper: Array) -> Array:
    """Values on both halves of the line, from those on the upper one."""
    return np.concatenate([upper, upper.conj()], axis=-1)


def _double_sum(chosen: Selection, t: Array, lag: Array, counts: Array) -> tuple[Array, ...]:
    """The values, their truncation errors in s and in u, and round-off with aliasing."""
    (times, at_time), (lags, at_lag) = (np.unique(x, return_inverse=True) for x in (t, lag))
    s, u = _axes(times, lags, counts)
    # The original is real, so s needs only the upper half of its line; u needs both halves.
    shorter, longer = sorted([s.period, u.period])
    kernel = 1 / ((_whole_line(u.nodes) - s.nodes[:, None]) * shorter)
    u_weights, size, width = _whole_line(u.weights), len(chosen.n), kernel.shape[1]
    before, staying = np.split(chosen.before(s.nodes) / (2 * longer), [-size])
    magnitude = abs(before) * abs(s.weights[0]).max(axis=0) @ abs(kernel)
    # The value, its change with the window in s, and that in u; each as [point, n, k].
    sums = np.zeros((3, len(t), size, len(chosen.k)), complex)
    noise = np.zeros(sums.shape[2:])
    for ks in _chunks(chosen.k, 4 * len(before) * width):
        after = _whole_line(chosen.after(u.nodes, ks))
        columns = slice(ks.start - chosen.k.start, ks.stop - chosen.k.start)
        largest = abs(u_weights[0]).max(axis=0, keepdims=True)
        noise[:, columns] = _per_state(chosen, abs(after) * magnitude, largest)[0]
        for some in _chunks(range(len(times)), 8 * len(before) * width):
            left = (s.weights[:, some, None, :] * before).reshape(-1, len(s.nodes)) @ kernel
            for time, wide, change in zip(
                some, *left.reshape(2, len(some), -1, width), strict=True
            ):
                points = np.flatnonzero(at_time == time)
                weights = u_weights[:, at_lag[points]]
                both = _per_state(chosen, after * wide, weights.reshape(-1, width))
                sums[0, points, :, columns], sums[2, points, :, columns] = np.split(both, 2)
                sums[1, points, :, columns] = _per_state(chosen, after * change, weights[0])
    # The last term, of the walker that stays, has no function of u.
    through = (u_weights.reshape(-1, width) @ kernel.T).reshape(2, len(lags), -1)
    common = np.intersect1d(chosen.n, chosen.k)
    n, k = common - chosen.n.start, common - chosen.k.start
    for part, (a, b) in zip(sums, [(0, 0), (1, 0), (0, 1)], strict=True):
        for some in _chunks(range(len(t)), 8 * width):
            rows = slice(some.start, some.stop)
            part[rows, n, k] += (s.weights[a, at_time[rows]] * through[b, at_lag[rows]]) @ staying[
                n
            ].T
    return sums[0].real, SAFETY * abs(sums[1:]), ROUNDING / 4 * noise + 2.5 * np.exp(-2 * DAMPING)


def _per_state(chosen: Selection, terms: Array, weights: Array) -> Array:
    """Sum `terms[k, row, u]` over u with each row of `weights`, and over the rows of each n."""
    rows = (terms.reshape(-1, terms.shape[-1]) @ weights.T).reshape(*terms.shape[:2], -1)
    rows, size = rows.transpose(1, 2, 0), len(chosen.n)
    paired = chosen.gather @ rows[size:].reshape(len(chosen.state), rows[0].size)
    return (rows[:size] + paired.reshape(rows[:size].shape)).swapaxes(0, 1)


def _chunks(items: range, weight: int) -> Iterator[range]:
    """Pieces of a range, so that `weight` numbers for each item stay within the limit."""
    step = max(1, MAX_VALUES // 2 // weight)
    return (items[first : first + step] for first in range(0, len(items), step))
