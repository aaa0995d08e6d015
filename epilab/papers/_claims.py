"""A statement that a paper prints, and the verdict that recomputing it gives."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import NamedTuple

from epilab.model.scenario import Scenario
from epilab.theory.equilibria import equilibria
from epilab.theory.estimate import Estimate

REPRODUCED = "reproduced"
INFERRED = "reproduced with an inferred input"
NOT_REPRODUCED = "not reproduced"
UNCHECKED = "cannot be checked"
OBSERVED = "our own observation"

# How much a finding matters, from most to least.
MAJOR = "changes a model or a conclusion"
MINOR = "changes a number or a step of a proof"
SLIP = "a slip in the text"

STANDARD_ERRORS = 4  # the allowance for a simulated value, on top of the tolerance


@dataclass(frozen=True)
class Finding:
    """One cause of one or more failed claims.

    title: the cause, in a few words.
    weight: MAJOR, MINOR or SLIP.
    effect: a sentence or two on what it changes, and on what still stands.
    """

    title: str
    weight: str
    effect: str


class Row(NamedTuple):
    """A claim once checked. `stderr` is above zero if `computed` was simulated."""

    where: str
    claim: str
    printed: float | str
    computed: float | str | None
    stderr: float
    verdict: str
    reason: str
    finding: str
    weight: str
    effect: str
    from_formula: bool


@dataclass(frozen=True)
class Claim:
    """Something that a paper prints, with the way to compute it.

    printed: a number, or a few words such as "dies out" that `compute` must return to agree.
        Write a number as Decimal("0.9760"). It then agrees to within one unit of its last digit,
        which allows both for rounding and for cutting off.
    compute: None if the paper gives too little to check the claim.
    reason: one line on why the two agree or differ.
    tolerance: how far a number that is no Decimal may be off.
    inferred: whether `compute` uses an input that the paper implies, but does not print.
    guessed: whether it uses an input of our own choice. A miss then cannot count against the paper.
    from_formula: whether `printed` is our evaluation of a printed formula, and not itself printed.
    ours: whether the paper makes no such claim, so that this is only an observation of ours.
    finding: the cause, if the claim fails. Claims that fail for one cause share one Finding.
    """

    where: str
    claim: str
    printed: Decimal | float | str
    compute: Callable[[], float | str | Estimate] | None
    reason: str
    tolerance: float = 0.0
    inferred: bool = False
    _: KW_ONLY
    guessed: bool = False
    from_formula: bool = False
    ours: bool = False
    finding: Finding | None = None

    def check(self) -> Row:
        """Compute the value, and compare."""
        result = self.compute() if self.compute else None
        computed = result if result is None or isinstance(result, str) else float(result)
        stderr = result.stderr if isinstance(result, Estimate) else 0.0
        verdict, reason = self._verdict(computed, stderr), self.reason
        if verdict == UNCHECKED and computed is not None:
            found = computed if isinstance(computed, str) else Estimate(computed, stderr)
            reason += f" With our guess: {found}."
            computed, stderr = None, 0.0
        cause = Finding("", "", "")
        if verdict == NOT_REPRODUCED:
            cause = self.finding or Finding(self.claim, MINOR, reason)
        printed = self.printed if isinstance(self.printed, str) else float(self.printed)
        compared = (self.where, self.claim, printed, computed, stderr, verdict, reason)
        return Row(*compared, cause.title, cause.weight, cause.effect, self.from_formula)

    def _verdict(self, computed: float | str | None, stderr: float) -> str:
        if computed is None:
            return UNCHECKED
        if self.ours:
            return OBSERVED
        if isinstance(computed, str) or isinstance(self.printed, str):
            agrees = computed == self.printed
        else:
            allowed = self.tolerance
            if isinstance(self.printed, Decimal):
                allowed = 10.0 ** int(self.printed.as_tuple().exponent)
            allowed += STANDARD_ERRORS * stderr + 1e-12 * abs(computed)
            agrees = abs(computed - float(self.printed)) <= allowed < math.inf
        if agrees:
            return INFERRED if self.inferred or self.guessed else REPRODUCED
        return UNCHECKED if self.guessed else NOT_REPRODUCED


def stable_states(scenario: Scenario) -> str:
    """The computed side of a claim on which state is stable: "disease-free" or "endemic"."""
    return ", ".join(state.kind for state in equilibria(scenario) if state.stable)


def truth(holds: bool) -> str:
    """The computed side of a claim whose printed side is "holds"."""
    return "holds" if holds else "fails"
