"""A system of equations, turned into the flows and noise that declare it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy.printing.str import StrPrinter

from epilab.errors import EpilabError
from epilab.model.equation import Equation
from epilab.model.expression import MARK, parse
from epilab.model.measures import Poisson, Stable
from epilab.model.noise import Jumps, WhiteNoise
from epilab.model.pairing import Ends, pair
from epilab.model.terms import Shorthands


@dataclass(frozen=True)
class Clock:
    """The measure of a source of jumps. `compensated` is None if nobody has said."""

    measure: Poisson | Stable
    compensated: bool | None = None


class System:
    """Equations by compartment, in the order in which they were written."""

    def __init__(self, equations: Mapping[str, Equation], shorthands: Shorthands) -> None:
        self.equations, self.shorthands = equations, shorthands
        self.compartments = list(equations)

    @property
    def sources(self) -> list[str]:
        """The names of the sources of noise."""
        return list(dict.fromkeys(key for e in self.equations.values() for key in e.noise))

    def flows(self, infected: Collection[str], clocks: Mapping[str, Clock]) -> dict[Ends, str]:
        """The flows, in an order that names the compartments in theirs where one does."""
        rates = [(name, equation.drift) for name, equation in self.equations.items()]
        for source, clock in clocks.items():
            if clock.compensated is False:
                rates += [(name, _mean(size, clock.measure)) for name, size in self._sizes(source)]
        found = pair(rates, self.compartments, self.shorthands, infected)
        for name in self.compartments:
            own = [ends for ends in found if name in ends]
            drift = sp.Add(*(rate for owner, rate in rates if owner == name))
            others = {str(s) for s in drift.xreplace(self.shorthands).free_symbols} - {name}
            apart = name not in infected and not others & {*self.compartments}
            # A variable that reverts to a mean keeps its one rate, since the mean may be negative.
            if not own or (apart and set(own) == {(None, name), (name, None)}):
                found = {e: size for e, size in found.items() if e not in own}
                found[None, name] = drift

        def place(ends: Ends) -> tuple[int, bool, int]:
            source, target = (self.compartments.index(end) if end else -1 for end in ends)
            return max(source, target), target < source, min(source, target)

        return {e: f"{_arrow(e)}: {as_text(found[e])}" for e in sorted(found, key=place)}

    def noise(self, source: str, clock: Clock | None) -> WhiteNoise | Jumps:
        """One source of noise, with what it moves between two equations put on a flow."""
        rates = self._sizes(source)
        found = pair(rates, self.compartments, self.shorthands, exact=True)
        sizes = {_arrow(ends): size for ends, size in found.items() if all(ends)}
        for name, typed in rates:
            paired = any(name in ends and all(ends) for ends in found)
            size = found.get((None, name), 0) - found.get((name, None), 0) if paired else typed
            sizes |= {name: size} if size != 0 or not paired else {}
        texts = {key: as_text(size) for key, size in sizes.items()}
        if source[1] in "BW":
            senses = {source in self.equations[name].stratonovich for name, _ in rates}
            if len(senses) > 1:
                raise EpilabError(f"Write ∘ before {source} in every equation, or in none.")
            return WhiteNoise(texts, senses.pop())
        if clock is None:
            raise EpilabError(
                f"{source} needs its clock. Add a line such as '{source}: Poisson(1)', "
                f"'{source}: Poisson(rate, uniform(0, 1))' or '{source}: Stable(1.5)'."
            )
        if source[1] == "N" and clock.compensated is None:
            raise EpilabError(
                f"Are the jumps {source} compensated? If so, write dÑ{source[2:]}, or end the line "
                "of their clock with 'compensated'. If they add to the mean, end it with "
                "'uncompensated'."
            )
        if source[1] == "Ñ" and clock.compensated is False:
            raise EpilabError(f"{source} is compensated. For plain jumps, write dN{source[2:]}.")
        return Jumps(texts, clock.measure)

    def _sizes(self, source: str) -> Sequence[tuple[str, sp.Expr]]:
        return [(name, e.noise[source]) for name, e in self.equations.items() if source in e.noise]


def as_text(expr: sp.Expr) -> str:
    """Text that `parse` reads back as the expression."""
    return str(_Printer().doprint(expr))


class _Printer(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        short = float(f"{float(number):.12g}")  # 0.3 - 0.2 is 0.1
        return repr(short if abs(short - number) <= 1e-15 * abs(short) else float(number))

    def _print_Exp1(self, _: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: sp.Expr) -> str:
        name, (first, *rest) = call.func.__name__.lower(), call.args
        others = f", {self._print(call.func(*rest))}" if rest else ""
        return f"{name}({self._print(first)}{others})"

    _print_LatticeOp = _print_MinMaxBase = _print_Function


def _arrow(ends: Ends) -> str:
    return f"{ends[0] or ''} -> {ends[1] or ''}".strip()


def _mean(size: sp.Expr, measure: Poisson | Stable) -> sp.Expr:
    """What uncompensated jumps of this size add in a unit of time, on average."""
    factor, shape = sp.factor_terms(size).as_independent(MARK, as_Add=False)
    if isinstance(measure, Poisson) and shape.free_symbols <= {MARK}:
        marks, shares = Poisson(1, measure.marks).table({})
        mean = np.sum(sp.lambdify(MARK, shape)(marks) * shares) if shape != 1 else 1
        return sp.Mul(parse(measure.rate), mean, factor)
    raise EpilabError(
        "Uncompensated jumps need a Poisson clock, and a factor in z with no other name in it. "
        "Otherwise write them with dÑ, and add their mean to the dt term."
    )
