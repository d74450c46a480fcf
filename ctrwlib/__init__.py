"""Continuous time random walks on finite chains, after Flomenbom and Klafter (2005).

>>> import ctrwlib as cw
>>> chain = cw.Chain.line(right=0.4, left=0.6, wait=cw.gamma(shape=2, rate=1.0), length=5)
>>> round(chain.first_passage(start=3, to="right").probability, 6)
0.228571
"""

from importlib import import_module
from typing import Any

from .base import AccuracyWarning
from .chain import Chain, load_chain
from .laws import (
    Law,
    delay,
    empirical,
    exponential,
    gamma,
    lognormal,
    lomax,
    mittag_leffler,
    mixture,
    series,
    uniform,
    weibull,
)
from .passage import Passage
from .record import Record

__version__ = "0.1.0"

# SymPy, Matplotlib and pandas are slow to import, so what needs them loads on first use.
_MODULES = ("escape", "formulas", "plot", "tally", "disorder", "hidden")
_FUNCTIONS = {"read_dwells": "readers", "fit": "fitting", "renewal_test": "renewal"}

__all__ = [
    "AccuracyWarning",
    "Chain",
    "Law",
    "Passage",
    "Record",
    "delay",
    "empirical",
    "exponential",
    "gamma",
    "load_chain",
    "lognormal",
    "lomax",
    "mittag_leffler",
    "mixture",
    "series",
    "uniform",
    "weibull",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f".{name}", __name__)
    if name in _FUNCTIONS:
        return getattr(import_module(f".{_FUNCTIONS[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_MODULES, *_FUNCTIONS])
