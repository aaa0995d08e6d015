"""N. El Koufi and A. El Koufi: SEIPAR with super-spreaders, for Saudi Arabia.

Equation, figure and theorem numbers are those of the version we read. Its R equation has the wrong
sign on τ₁I. Models and scenarios named `..._printed` keep that sign, and the others mend it.
"""

from epilab.papers.el_koufi.models import (
    conditions,
    model1,
    model1_printed,
    model2,
    model2_printed,
    model3,
    model3_printed,
    model3_shared,
    rate_bounds,
    routes,
    scenarios,
)
from epilab.papers.el_koufi.printed_claims import claims

__all__ = [
    "claims",
    "conditions",
    "model1",
    "model1_printed",
    "model2",
    "model2_printed",
    "model3",
    "model3_printed",
    "model3_shared",
    "rate_bounds",
    "routes",
    "scenarios",
]
