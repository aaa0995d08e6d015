"""Caraballo, El Fatini, El Khalifi and Rathinasamy: SEQIR with precautions, for India.

"Analysis of a stochastic coronavirus (COVID-19) Lévy jump model with protective measures".
Equation, figure and theorem numbers are those of the version we read.
"""

from epilab.papers.caraballo.models import (
    Shorthands,
    borders,
    bounds,
    conditions,
    extinction_number,
    model1,
    model3,
    persistence_number,
    scenarios,
    second_condition,
    shorthands,
)
from epilab.papers.caraballo.printed_claims import claims

__all__ = [
    "Shorthands",
    "borders",
    "bounds",
    "claims",
    "conditions",
    "extinction_number",
    "model1",
    "model3",
    "persistence_number",
    "scenarios",
    "second_condition",
    "shorthands",
]
