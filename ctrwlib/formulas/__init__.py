"""Exact results in SymPy: the paper's equations, and the closed form for a given chain."""

from .closed import ClosedForm, closed_form
from .exact import inverse, transform
from .paper import (
    adaptor,
    alpha,
    arrivals,
    biased_phi,
    first_passage,
    gamma,
    green,
    h,
    joint,
    loops,
    phi,
    psi,
    s,
    symbols,
    t,
)

__all__ = [
    "ClosedForm",
    "adaptor",
    "alpha",
    "arrivals",
    "biased_phi",
    "closed_form",
    "first_passage",
    "gamma",
    "green",
    "h",
    "inverse",
    "joint",
    "loops",
    "phi",
    "psi",
    "s",
    "symbols",
    "t",
    "transform",
]
