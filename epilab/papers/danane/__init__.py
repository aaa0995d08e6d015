"""Danane, Allali, Hammouch and Nisar: SIQR with isolation and jumps, for Morocco.

"Mathematical analysis and simulation of a stochastic COVID-19 Lévy jump model with isolation
strategy" (2021), doi:10.1016/j.rinp.2021.103994. Figures are numbered by their captions in the
version we read. The paper names no unit of time, and we take it to be a day.
"""

from epilab.papers.danane.models import (
    Theorem,
    conditions,
    distance,
    model1,
    model2,
    printed_r0,
    printed_sensitivity,
    scenarios,
    theorem2,
    theorem3,
)
from epilab.papers.danane.printed_claims import claims

__all__ = [
    "Theorem",
    "claims",
    "conditions",
    "distance",
    "model1",
    "model2",
    "printed_r0",
    "printed_sensitivity",
    "scenarios",
    "theorem2",
    "theorem3",
]
