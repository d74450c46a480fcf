"""Records and chains that the tests of fitting, renewal and comparison share."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ctrwlib as cw

PUBLISHED = Path(__file__).parents[2] / "shared" / "records"
published = pytest.mark.skipif(not PUBLISHED.is_dir(), reason="../shared/records is absent")

LINE = cw.Chain(
    [
        (1, 2, 1, cw.gamma(3, 3)),
        (2, 1, 0.7, cw.exponential(2)),
        (2, 3, 0.3, cw.lognormal(0.6, 1)),
        (3, 2, 1, cw.weibull(0.6, 0.6)),
    ],
    start=1,
)
MARKOV = cw.Chain.from_matrix([[0, 1, 0], [1, 0, 0.5], [0, 2, 0]])


def waits(durations, cut=()):
    """Dwells in one state, each a segment of its own: first completed, then cut short."""
    duration = np.append(durations, cut).astype(float)
    target = np.where(np.arange(len(duration)) < len(durations), 1, -1)
    return cw.Record((1, 2), np.arange(len(duration)), 0 * target, duration, target)


def walk(path, durations):
    """One segment, whose last dwell is cut short."""
    labels, state = np.unique(path, return_inverse=True)
    duration = np.asarray(durations, float)
    return cw.Record(tuple(labels.tolist()), 0 * state, state, duration, np.append(state[1:], -1))


def filmed(record, frame):
    """Each dwell as the number of ticks of one clock that fall within it."""
    ticks = np.floor(np.cumsum(record.duration) / frame)
    return replace(record, duration=np.diff(ticks, prepend=0) * frame, frame=frame)
