"""What the driver and the choice of step need to know of a method for the SDE."""

from collections.abc import Callable
from typing import NamedTuple

from epilab.model.scenario import Scenario
from epilab.simulation import compiler, drift_step, noise_step


class Method(NamedTuple):
    """A way to take one step.

    name: as given to `simulate`.
    compile_step: gives the addresses of a scenario's drift step and noise step, or 0 for none.
    positive: whether it keeps head counts above zero, so that a negative one is the model's fault.
    refinement: the steps that it takes for each one of a second-order method.
    stability: the fewest steps that it needs in 1/k, for the fastest turnover k.
    """

    name: str
    compile_step: Callable[[Scenario], tuple[int, int]]
    positive: bool
    refinement: int
    stability: int


def _drift_and_noise_apart(scenario: Scenario) -> tuple[int, int]:
    model, varies, corrected = scenario.model, scenario.varies, drift_step.is_corrected(scenario)
    noise = compiler.address_of(noise_step.generate, model, varies) if scenario.drivers else 0
    return compiler.address_of(drift_step.generate, model, varies, corrected), noise


def _drift_within_noise(scenario: Scenario) -> tuple[int, int]:
    model, varies, corrected = scenario.model, scenario.varies, drift_step.is_corrected(scenario)
    return 0, compiler.address_of(noise_step.generate_euler, model, varies, corrected)


POSITIVE = Method("positive", _drift_and_noise_apart, positive=True, refinement=1, stability=0)
EULER = Method("euler", _drift_within_noise, positive=False, refinement=4, stability=2)
BY_NAME = {method.name: method for method in (POSITIVE, EULER)}
