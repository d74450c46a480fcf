"""An independent route: dense matrices in mpmath, and random chains to try it on."""

import mpmath
import numpy as np
from hypothesis import strategies as st

import ctrwlib as cw

mp = mpmath.mp.clone()
mp.dps = 60


def transform(law, s):
    p = law.parameters
    if law.name in ("gamma", "exponential"):
        return (1 + s / p["rate"]) ** -mp.mpf(p.get("shape", 1))
    if law.name == "mittag_leffler":
        return 1 / (1 + (s * p["scale"]) ** p["alpha"])
    if law.name == "mixture":
        total = mp.fsum(p["weights"])
        return (
            mp.fsum(w * transform(x, s) for w, x in zip(p["weights"], p["laws"], strict=True))
            / total
        )
    assert law.name == "sum"
    return mp.fprod(transform(part, s) for part in p["laws"])


def matrices(chain, s):
    """ψ[from, to] with the exits as last columns, and Ψ."""
    labels, size = chain.states + chain.exits, len(chain.states)
    psi, jumps = mp.zeros(size, len(labels)), chain.jumps
    for source, target, probability, law in jumps:
        total = mp.fsum(jump.probability for jump in jumps if jump.source == source)
        psi[labels.index(source), labels.index(target)] += probability * transform(law, s) / total
    return psi, [(1 - mp.fsum(psi[i, :])) / s for i in range(size)]


def green(chain, s, start):
    psi, sticking = matrices(chain, s)
    size = psi.rows
    arrivals = mp.lu_solve(
        (mp.eye(size) - psi[:, :size]).T, mp.eye(size)[:, chain.states.index(start)]
    )
    return [arrivals[i] * sticking[i] for i in range(size)]


def passage(chain, s, start, to):
    psi, _ = matrices(chain, s)
    size, end = psi.rows, (chain.states + chain.exits).index(to)
    last = psi[:, end]
    psi[:, end] = 0
    return mp.lu_solve(mp.eye(size) - psi[:, :size], last)[chain.states.index(start)]


def invert(function, t, terms=40):
    """Euler's summation of the Bromwich series, for a function that returns a list."""
    shift, extra = mp.mpf(25), 30
    total, partial = 0, []
    for k in range(terms + extra + 1):
        values = mp.matrix([mp.re(x) for x in function((shift + mp.j * mp.pi * k) / t)])
        total = total + values * (-1) ** k * (1 if k else 0.5)
        partial.append(total)
    mean = sum((mp.binomial(extra, j) * partial[terms + j] for j in range(extra + 1)), 0 * total)
    return np.array([float(x * mp.exp(shift) / t / 2**extra) for x in mean])


def random_law(rng, decades=1.0, heavy=True):
    rate, kind = 10 ** rng.uniform(-decades, decades), rng.integers(5 if heavy else 4)
    if kind == 0:
        return cw.exponential(rate)
    if kind == 1:
        return cw.gamma(rng.uniform(0.4, 5), rate)
    if kind == 2:
        return cw.mixture([0.75, 0.25], [cw.gamma(2, rate), cw.exponential(rate / 7)])
    if kind == 3:
        return cw.series([cw.exponential(rate), cw.gamma(0.5, 3 * rate)])
    return cw.mittag_leffler(rng.uniform(0.3, 0.95), 1 / rate)


def random_jumps(rng, size, shape, exits, **options):
    """A connected chain: a line, a ring, a tree, or a network with parallel and idle jumps."""
    links = [(int(rng.integers(i)) if shape == "tree" else i - 1, i) for i in range(1, size)]
    links += [(size - 1, 0)] * (shape == "ring" or size == 1)
    pairs = links + [(b, a) for a, b in links]
    if shape == "network":
        pairs += rng.integers(size, size=(size + 1, 2)).tolist()
    if exits:
        pairs += [(0, "out"), (size - 1, "away")]
    jumps = []
    for state in range(size):
        targets = [b for a, b in pairs if a == state]
        for target, share in zip(targets, rng.dirichlet([2] * len(targets)), strict=True):
            jumps.append((state, target, share, random_law(rng, **options)))
    return jumps


@st.composite
def chains(draw, most=7, shapes=("line", "ring", "tree", "network"), exits=None, **options):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size, shape = draw(st.integers(1, most)), draw(st.sampled_from(shapes))
    exits = draw(st.booleans()) if exits is None else exits
    return cw.Chain(random_jumps(rng, size, shape, exits, **options), start=int(rng.integers(size)))
