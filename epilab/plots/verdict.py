"""What the invasion rate says about a scenario, in words."""

from typing import NamedTuple

from epilab.plots import style
from epilab.plots.study import Study
from epilab.theory.bistability import established_infection
from epilab.theory.caveats import CLOSE, caveats, rate_at_start

FEW = 4


class Verdict(NamedTuple):
    """The numbers, the conclusion drawn from them, its colour, and any caveats."""

    numbers: str
    conclusion: str
    colour: str
    caveats: tuple[str, ...] = ()


def verdict(study: Study) -> Verdict:
    """R0, the invasion rate and what follows. Whatever theory cannot give is left out."""
    numbers = [words] if (words := _r0(study)) else []
    if study.rate is None:
        if study.model.infected and len(study.scenario.phases) > 1:
            why = "The rates change in time, so no one threshold applies."
            return Verdict("".join(numbers), why, style.GREY)
        reasons = (study.why_no_rate,) if study.model.infected else ()
        return Verdict("".join(numbers), "No verdict." * len(reasons), style.GREY, reasons)
    rate, error = study.rate.value, study.rate.stderr
    numbers.append(f"invasion rate = {style.estimate(rate, error)} {style.per_time(study.model)}")
    if max(abs(rate), error) * study.scenario.t_end < 1e-9:  # zero, but for rounding
        conclusion = "On the threshold: a rare infection has no steady growth or decay."
        colour = style.GREY
    elif abs(rate) <= CLOSE * error:
        conclusion, colour = "Too close to call.", style.GREY
    elif rate < 0 and established_infection(study.scenario, study.rate):
        conclusion = "A rare infection dies out, but an established one can persist."
        colour = style.INK
    elif rate_at_start(study.scenario, study.rate):
        first, then = ("grows", "dies out") if rate < 0 else ("shrinks", "grows")
        conclusion = f"A rare infection {first} at first, and {then} in the long run."
        colour = style.INK
    elif rate < 0:
        despite = ", although R₀ > 1" if (study.r0 or 0) > 1 + 1e-12 else ""
        conclusion, colour = f"A rare infection dies out{despite}.", style.colour("S")
    elif study.whole_people:
        conclusion, colour = "A rare infection grows, unless it fizzles out.", style.colour("I")
    else:
        despite = ", although R₀ < 1" if study.r0 is not None and study.r0 < 1 - 1e-12 else ""
        conclusion, colour = f"A rare infection grows{despite}.", style.colour("I")
    return Verdict("  ·  ".join(numbers), conclusion, colour, tuple(caveats(study.scenario)))


def _r0(study: Study) -> str:
    """R0, or its value in each of a few phases or regimes."""
    scenario = study.scenario
    if not scenario.varies:
        return "" if study.r0 is None else f"R₀ = {style.number(study.r0, 4)}"
    if len(scenario.settings) > FEW or (scenario.regimes and len(scenario.phases) > 1):
        return ""
    values = [Study(setting).r0 for setting in scenario.settings]
    shown = [style.number(value) for value in values if value is not None]
    if len(shown) < len(values):
        return ""
    return (
        f"R₀ = {' or '.join(shown)} by regime"
        if scenario.regimes
        else f"R₀ = {', then '.join(shown)}"
    )
