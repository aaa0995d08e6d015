"""The drift: the modified Patankar-Runge-Kutta step MPRK22 (Burchard, Deleersnijder and Meister).

It is Heun's method with each flow multiplied by (new size) / (reference size) of the compartment
that the flow drains. Each stage is then a linear system whose solution is positive, and loses
nobody, for any step. A compartment that the model itself can take below zero gets plain Heun.
A flow that can reverse is taken as two, of which one is zero at any moment.
"""

from typing import NamedTuple

import sympy as sp

from epilab.model.model import Model
from epilab.model.numeric import TINY
from epilab.model.positivity import is_net, levels, reverses, signed
from epilab.model.scenario import Scenario
from epilab.model.terms import Term
from epilab.simulation.source import Function, total


class _Move(NamedTuple):
    """A flow, or with `side` 1 or -1 only its forward or its backward part."""

    flow: Term
    side: int
    source: str | None
    target: str | None
    drained: str | None  # the source, if it must stay positive


def is_corrected(scenario: Scenario) -> bool:
    """Whether the drift gains Itô's correction for Stratonovich noise."""
    return any(driver.correction for driver in scenario.drivers)


def corrections(model: Model, corrected: bool) -> list[Term]:
    """The flows that the drift gains."""
    return [term for driver in model.drivers if corrected for term in driver.correction]


def generate(model: Model, varies: bool, corrected: bool = False) -> str:
    """Source that moves n paths from t to t + h."""
    code = Function(model, varies)
    moves = _moves(model, corrected)
    start = code.load()
    first = [_rate(code, move, start, "t") for move in moves]
    guess = _stage(code, start, moves, [f"h * {rate}" for rate in first])
    amounts = []
    for move, early in zip(moves, first, strict=True):
        late, source = _rate(code, move, guess, "(t + h)"), move.drained
        ratio = code.let(f"{start[source]} / ({guess[source]} + {TINY})") if source else "1.0"
        amounts.append(f"(0.5 * h) * ({early} * {ratio} + {late})")
    code.store(_stage(code, start, moves, amounts))
    return code.source()


def _moves(model: Model, corrected: bool) -> list[_Move]:
    unsafe, extra = signed(model, model.drivers), corrections(model, corrected)
    moves = []
    for k, flow in enumerate([*model.transfers, *extra]):
        turns = k >= len(model.transfers) or is_net(flow)
        turns = turns or reverses(flow, levels(model) if flow.target in unsafe else unsafe)
        split = turns and any(end not in unsafe for end, _ in flow.ends)
        for side in (1, -1) if split else (0,):
            source, target = (flow.source, flow.target)[:: side or 1]
            moves.append(_Move(flow, side, source, target, None if source in unsafe else source))
    return moves


def _rate(code: Function, move: _Move, state: dict[str, str], time: str) -> str:
    """The move's rate, for each head if it drains its source."""
    size = move.flow.per_head(move.drained) if move.drained else move.flow.size
    # A rate such as sqrt(X) / X is divided last, or it would hold an empty compartment at zero.
    divide = move.drained and any(
        power.base == sp.Symbol(move.drained) and not power.exp.is_positive
        for power in size.atoms(sp.Pow)
    )
    rate = code.evaluate(move.flow.size if divide else size, state, time)
    if move.side:
        rate = code.let(f"0.0 if {move.side} * {rate} < 0.0 else {move.side} * {rate}")
    return code.let(f"{rate} / ({state[str(move.drained)]} + {TINY})") if divide else rate


def _stage(
    code: Function, start: dict[str, str], moves: list[_Move], amounts: list[str]
) -> dict[str, str]:
    """Solve for the state in which each flow has moved its amount, times its source if drained."""
    names = code.model.compartments
    right = {name: [start[name]] for name in names}
    diagonal = {name: ["1.0"] for name in names}
    feeds: dict[str, dict[str, list[str]]] = {name: {} for name in names}
    for move, text in zip(moves, amounts, strict=True):
        amount = code.let(text)
        if move.drained:
            diagonal[move.drained].append(amount)
            if move.target:
                feeds[move.target].setdefault(move.drained, []).append(amount)
            continue
        if move.source:
            right[move.source].append(f"-{amount}")
        if move.target:
            right[move.target].append(amount)

    # Gaussian elimination on diagonal * x = right + feeds * x. It needs no pivoting, since the
    # diagonal dominates each column, and the zeros of the matrix cost nothing.
    solved: dict[str, tuple[str, dict[str, str]]] = {}
    for name in names:
        inverse = code.let(f"1.0 / {total(diagonal[name])}")
        base = code.let(f"{total(right[name])} * {inverse}")
        slopes = {k: code.let(f"{total(v)} * {inverse}") for k, v in feeds.pop(name).items()}
        solved[name] = base, slopes
        for row, entries in feeds.items():
            if name in entries:
                weight = code.let(total(entries.pop(name)))
                right[row].append(f"{weight} * {base}")
                for column, slope in slopes.items():
                    if column == row:
                        diagonal[row].append(f"-{weight} * {slope}")
                    else:
                        entries.setdefault(column, []).append(f"{weight} * {slope}")
    state: dict[str, str] = {}
    for name, (base, slopes) in reversed(solved.items()):
        state[name] = code.let(total([base, *(f"{v} * {state[k]}" for k, v in slopes.items())]))
    return state
