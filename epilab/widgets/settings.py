"""A scenario as named numbers, one for each slider, and back again.

A parameter that varies has several: `beta[1]` is its value in phase or regime 1, counted from 0,
and `beta.time[1]` is when that phase begins. `switch[0,1]` is the rate from regime 0 to regime 1.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise, permutations
from typing import Any, NamedTuple

import numpy as np

from epilab.errors import EpilabError
from epilab.model.scenario import Scenario
from epilab.model.typeset import symbol
from epilab.model.varying import Regimes, Schedule
from epilab.plots import style

HORIZON = "t_end"
PATHS = "number of paths"  # no parameter can have this name
_SWITCH = "switch[{},{}]"


class Setting(NamedTuple):
    """One number. `of` names the parameter or compartment that it belongs to, if any."""

    value: float
    of: str
    symbol: str
    words: str


def settings(scenario: Scenario) -> dict[str, Setting]:
    """All that a slider can set: the parameters, the switching, the start and the horizon."""
    model, unit = scenario.model, style.time_unit(scenario.model)
    found = {k: v for name in scenario.params for k, v in _of_parameter(scenario, name)}
    rates = scenario.regimes.generator if scenario.regimes else ()
    for i, j in permutations(range(len(rates)), 2):
        words = f"rate of switching from regime {i} to {j} ({style.per_time(model)})"
        found[_SWITCH.format(i, j)] = Setting(rates[i][j], "", symbol(f"q{i}{j}"), words)
    for name, value in scenario.initial.items():
        words = _words(scenario, name, "at the start")
        found[name] = Setting(value, name, f"{symbol(name)}(0)", words)
    return found | {HORIZON: Setting(scenario.t_end, "", "T", f"horizon ({unit})")}


def is_time(name: str) -> bool:
    """Whether a setting is the time of a change."""
    return ".time[" in name


def with_settings(base: Scenario, values: Mapping[str, float], **changes: Any) -> Scenario:
    """`base` with other values for its settings, and with any further changes."""
    params, regimes = dict(base.params), base.regimes
    for name, old in params.items():
        if isinstance(old, Schedule):
            times = [0.0, *(values[f"{name}.time[{k}]"] for k in range(1, len(old.times)))]
            if not all(early < late for early, late in pairwise(times)):
                raise EpilabError(f"The changes in {symbol(name)} must come in order, after t = 0.")
            params[name] = Schedule({t: values[f"{name}[{k}]"] for k, t in enumerate(times)})
        elif name in values:
            params[name] = values[name]
    if regimes:
        count = len(regimes.generator)
        rates = np.zeros((count, count))
        for i, j in permutations(range(count), 2):
            rates[i, j] = values[_SWITCH.format(i, j)]
        levels = {name: [values[f"{name}[{k}]"] for k in range(count)] for name in regimes.params}
        regimes = Regimes((rates - np.diag(rates.sum(axis=1))).tolist(), levels, regimes.start)
    initial = {name: values[name] for name in base.initial}
    return base.replace(
        params=params, initial=initial, t_end=values[HORIZON], regimes=regimes, **changes
    )


def _of_parameter(scenario: Scenario, name: str) -> Iterator[tuple[str, Setting]]:
    value, shown = scenario.params[name], symbol(name)
    if isinstance(value, Schedule):
        for k, (time, level) in enumerate(zip(value.times, value.values, strict=True)):
            if k:
                words = f"time when phase {k} begins ({style.time_unit(scenario.model)})"
                yield f"{name}.time[{k}]", Setting(time, name, symbol(f"t{k}"), words)
            words = _words(scenario, name, f"in phase {k}")
            yield f"{name}[{k}]", Setting(level, name, f"{shown}[{k}]", words)
    elif scenario.regimes and name in scenario.regimes.params:
        for k, level in enumerate(scenario.regimes.params[name]):
            words = _words(scenario, name, f"in regime {k}")
            yield f"{name}[{k}]", Setting(level, name, f"{shown}[{k}]", words)
    else:
        yield name, Setting(value, name, shown, _words(scenario, name))


def _words(scenario: Scenario, name: str, when: str = "") -> str:
    meaning, unit = scenario.model.describe(name)
    return " ".join(filter(None, [meaning, when, unit and f"({unit})"]))
