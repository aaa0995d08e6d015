"""A scenario with its run and what theory says of it: all that a view draws from."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

from epilab.errors import EpilabError, collecting_warnings
from epilab.model.scenario import Scenario
from epilab.model.typeset import symbol
from epilab.simulation.ensemble import Ensemble
from epilab.simulation.simulate import simulate
from epilab.theory.averages import long_run_averages
from epilab.theory.estimate import Estimate
from epilab.theory.invasion import invasion_rate
from epilab.theory.reproduction import r0

T = TypeVar("T")


class Study:
    """Each part is computed when first asked for. A part that theory cannot give is None.

    A `quick` study is for a live picture: a simulated rate takes fewer paths, and a map is coarser.
    Views that need no `run` can be drawn before it is set.
    """

    run: Ensemble

    def __init__(self, scenario: Scenario, run: Ensemble | None = None, quick: bool = False):
        self.scenario, self.model, self.quick = scenario, scenario.model, quick
        self.seed, self.whole_people = 0, False
        if run is not None:
            self.run, self.seed, self.whole_people = run, run.seed or 0, run.method == "gillespie"
        self.why_no_rate = ""
        self._rate_paths = 64 if quick else 256

    @property
    def random(self) -> bool:
        """Whether chance of any kind acts on the run."""
        return bool(self.scenario.drivers or self.scenario.regimes or self.whole_people)

    @cached_property
    def deterministic(self) -> Ensemble | None:
        """The path without chance, with any regimes at their means, unless the run is that path."""
        if not self.random:
            return None
        quiet = self.scenario.replace(white_noise=False, jumps=False, regimes=None)
        points = len(self.run.t)
        with collecting_warnings():  # the run gave them
            return _if_any(lambda: simulate(quiet, paths=1, points=points, progress=False))

    @cached_property
    def r0(self) -> float | None:
        """The basic reproduction number."""
        return _if_any(lambda: r0(self.scenario))

    @cached_property
    def rate(self) -> Estimate | None:
        """The invasion rate."""
        try:
            return invasion_rate(self.scenario, paths=self._rate_paths)
        except EpilabError as error:
            self.why_no_rate = str(error)
            return None

    @cached_property
    def predicted_averages(self) -> dict[str, float]:
        """The limits of the time averages, where theory gives them."""
        if self.whole_people:  # sooner or later the last case recovers
            return {}
        return _if_any(lambda: long_run_averages(self.scenario) or {}) or {}


def total_name(names: tuple[str, ...]) -> str:
    """The sum of some compartments, as in "E + I"."""
    return " + ".join(map(symbol, names))


def _if_any(compute: Callable[[], T]) -> T | None:
    try:
        return compute()
    except EpilabError:
        return None
