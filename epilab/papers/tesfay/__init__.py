"""Tesfay, Saeed, Zeb, Tesfay, Khalaf and Brannan: SIRS with white noise and jumps.

"Dynamics of a Stochastic COVID-19 Epidemic Model with Jump-Diffusion". Equation, figure and
theorem numbers are those of the version we read.
"""

from epilab.papers.tesfay.models import (
    condition_g,
    conditions,
    limits,
    model1,
    model2,
    model4,
    phi2,
    scenarios,
    xi,
)
from epilab.papers.tesfay.printed_claims import claims

__all__ = [
    "claims",
    "condition_g",
    "conditions",
    "limits",
    "model1",
    "model2",
    "model4",
    "phi2",
    "scenarios",
    "xi",
]
