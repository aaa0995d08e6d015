"""What theory says of a scenario, as HTML for the editor."""

import html
from collections.abc import Callable

from epilab.errors import EpilabError
from epilab.model import typeset
from epilab.model.next_generation import r0_formula
from epilab.model.scenario import Scenario
from epilab.plots import style
from epilab.theory.equilibria import equilibria
from epilab.theory.invasion import invasion_rate
from epilab.theory.reproduction import r0

LONGEST_FORMULA = 450  # characters of LaTeX


def facts(scenario: Scenario) -> list[str]:
    """R0, the invasion rate and the equilibria, each under its heading."""
    finders = {"R₀": _r0, "Invasion rate": _rate, "Equilibria without noise": _states}
    return [_fact(heading, find, scenario) for heading, find in finders.items()]


def _fact(heading: str, find: Callable[[Scenario], str], scenario: Scenario) -> str:
    """A few lines of theory as HTML, or the reason why there are none."""
    try:
        words = find(scenario)
    except EpilabError as error:
        words = str(error)
    lines = html.escape(words, quote=False).replace("\n", "<br>")
    return f"<div><b>{heading}:</b> {lines}</div>"


def _r0(scenario: Scenario) -> str:
    value = style.number(r0(scenario), 4)
    try:
        formula = typeset.latex(r0_formula(scenario.model), scenario.model)
    except EpilabError:
        return value
    short = len(formula) <= LONGEST_FORMULA
    return rf"{value}, with the formula $\displaystyle {formula}$" if short else value


def _rate(scenario: Scenario) -> str:
    rate = invasion_rate(scenario, paths=64)
    return f"{style.estimate(rate.value, rate.stderr)} {style.per_time(scenario.model)}"


def _states(scenario: Scenario) -> str:
    return "".join(
        f"\n{rest.kind}, {'stable' if rest.stable else 'unstable'}: "
        + ", ".join(
            f"{typeset.symbol(name)}\xa0=\xa0{style.number(x)}" for name, x in rest.state.items()
        )
        for rest in equilibria(scenario)
    )
