"""Writing one of a model's functions as source text.

Each has the form step(x, p, w, t, h, n), where x is a block's state, one row a compartment, and
p holds the parameters followed by the constants of the noise. If they vary, each path has its own,
and p has rows like x.
"""

import sympy as sp

from epilab.model.expression import TIME
from epilab.model.model import Model
from epilab.model.numeric import Printer, well_conditioned
from epilab.simulation.fastmath import LANES

_MODULE = """from epilab.simulation.llvm_emitter import as_intrinsic

body = as_intrinsic({!r})


def step(x, p, w, t, h, n):
    return body(x, p, w, t, h, n)
"""


class Function:
    """The body of a generated function. A state is a dictionary from compartments to variables."""

    def __init__(self, model: Model, varies: bool) -> None:
        self.model, self.varies = model, varies
        self.lines: list[str] = []
        self.constants = set(range(len(model.parameters)))
        self._known: dict[str, str] = {}
        self._values = {sp.Symbol(name): f"p{i}" for i, name in enumerate(model.parameters)}
        self._printers: dict[tuple[object, ...], Printer] = {}

    def let(self, value: str) -> str:
        """Give a value a name, unless it has one already."""
        if value.isidentifier():
            return value
        if value not in self._known:
            self._known[value] = f"v{len(self.lines)}"
            self.lines.append(f"{self._known[value]} = {value}")
        return self._known[value]

    def constant(self, index: int) -> str:
        """The constant that follows the parameters at this position."""
        self.constants.add(len(self.model.parameters) + index)
        return f"p{len(self.model.parameters) + index}"

    def evaluate(self, expr: sp.Expr, state: dict[str, str], time: str = "t") -> str:
        """The value of one of the model's expressions in a state."""
        key = (time, *state.items())
        if key not in self._printers:
            states = {sp.Symbol(name): variable for name, variable in state.items()}
            self._printers[key] = _Sharing(self, {TIME: time} | self._values | states, states)
        return self.let(self._printers[key].source(well_conditioned(expr)))

    def load(self) -> dict[str, str]:
        """The state of path i."""
        return {name: self.let(self._cell(name)) for name in self.model.compartments}

    def store(self, state: dict[str, str]) -> None:
        """Write back the compartments that `state` holds."""
        self.lines += [f"{self._cell(name)} = {value}" for name, value in state.items()]

    def source(self, paths: str = "n") -> str:
        """The whole function, which runs the body for each path."""
        cell = (lambda k: f"{k * LANES} + i") if self.varies else str
        loads = [f"p{k} = p[{cell(k)}]" for k in sorted(self.constants)]
        before, body = ([], loads + self.lines) if self.varies else (loads, self.lines)
        lines = [*before, f"for i in range({paths}):", *(f"    {x}" for x in body), "return 0"]
        text = "def step(x, p, w, t, h, n):\n" + "".join(f"    {line}\n" for line in lines)
        return _MODULE.format(text)

    def _cell(self, name: str) -> str:
        return f"x[{self.model.compartments.index(name) * LANES} + i]"


class _Sharing(Printer):
    """Names each part of an expression, so that a shorthand used by many flows is written once."""

    def __init__(
        self, code: Function, names: dict[sp.Symbol, str], states: dict[sp.Symbol, str]
    ) -> None:
        super().__init__(names, states)
        self.code, self.seen = code, dict[sp.Expr, str]()

    def source(self, expr: sp.Expr) -> str:
        if expr not in self.seen:
            text = super().source(expr)
            self.seen[expr] = self.code.let(text) if expr.args else text
        return self.seen[expr]


def total(parts: list[str]) -> str:
    """Source for a sum."""
    return "(" + (" + ".join(parts) or "0.0") + ")"
