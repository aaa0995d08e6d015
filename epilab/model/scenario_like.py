"""What a scenario's checks and its table read of it, so that they need not import `Scenario`."""

from collections.abc import Mapping
from typing import Any, Protocol

from epilab.model.declaration import Declaration
from epilab.model.jump_law import JumpLaw
from epilab.model.numeric import Array
from epilab.model.terms import Driver
from epilab.model.varying import Regimes


class ScenarioLike(Protocol):
    """`Scenario` explains each of these."""

    @property
    def model(self) -> Declaration: ...
    @property
    def params(self) -> Mapping[str, Any]: ...
    @property
    def initial(self) -> Mapping[str, float]: ...
    @property
    def t_end(self) -> float: ...
    @property
    def regimes(self) -> Regimes | None: ...
    @property
    def title(self) -> str: ...
    @property
    def sources(self) -> Mapping[str, str]: ...
    @property
    def drivers(self) -> tuple[Driver, ...]: ...
    @property
    def values(self) -> Array: ...
    @property
    def start(self) -> Array: ...
    @property
    def jump_laws(self) -> dict[Driver, JumpLaw]: ...
