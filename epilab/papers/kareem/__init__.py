"""Kareem and Al-Azzawi: SIR with noisy transmission, for Iraq.

"A Stochastic Differential Equations Model for the Spread of Coronavirus (COVID-19): The Case of
Iraq", Iraqi Journal of Science 62(3), 1025-1035 (2021). Equation, figure and theorem numbers are
those of the version we read. Here k is the paper's ρ + γ, and R is its Rₘ.
"""

from epilab.papers.kareem.models import (
    conditions,
    data,
    linear,
    scenarios,
    sir,
    sir_mended,
    sis,
    stationary_density,
    stochastic_r0,
    xi,
)
from epilab.papers.kareem.printed_claims import claims

__all__ = [
    "claims",
    "conditions",
    "data",
    "linear",
    "scenarios",
    "sir",
    "sir_mended",
    "sis",
    "stationary_density",
    "stochastic_r0",
    "xi",
]
