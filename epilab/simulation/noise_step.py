"""The noise: generated steps for Gaussian channels with compensators, and for single jumps.

A compartment is multiplied by the geometric factor exp(r dB - r^2 h / 2), where r is the noise for
each head. Compartments that noise moves people between form a pool. Their factors then fix only
their shares. The pool's total is what it would be with no noise on flows, which only moves people.
Noise that does not vanish with its compartment is simply added.
"""

import functools

import sympy as sp

from epilab.model.model import Model
from epilab.model.numeric import TINY
from epilab.model.positivity import signed
from epilab.simulation.drift_step import corrections
from epilab.simulation.fastmath import LANES
from epilab.simulation.noise_inputs import Weighted, layout
from epilab.simulation.source import Function, total

State = dict[str, str]

_MOST = 200.0  # one step changes a pool by at most e^200, so that no weight overflows


def generate(model: Model, varies: bool) -> str:
    """Source that applies the increments w, one row a channel, to n paths over a time h."""
    code = Function(model, varies)
    start = code.load()
    terms = [term for driver in model.drivers for term in driver.terms]
    added = {end for term in terms for end, _ in term.ends if not term.vanishes_with(end)}
    pools: list[set[str]] = []
    for ends in ({end for end, _ in term.ends} for term in terms):
        joined = ends.union(*(pool for pool in pools if pool & ends))
        pools = [pool for pool in pools if not pool & ends] + [joined]
    end_state: State = {}
    for pool in pools:
        members = [name for name in model.compartments if name in pool]
        if len(members) > 1 and not pool & added:
            end_state |= _share_out(code, members, start)
        else:
            end_state |= _one_by_one(code, members, added, start)
    code.store(end_state)
    return code.source()


def generate_euler(model: Model, varies: bool, corrected: bool = False) -> str:
    """Source for the Euler-Maruyama step: drift and noise at once, with no safeguard."""
    code = Function(model, varies)
    start = code.load()
    end_state = {}
    drifts = model.net([*model.transfers, *corrections(model, corrected)])
    for name, drift in zip(model.compartments, drifts, strict=True):
        change = _change(code, [name], start)
        end_state[name] = code.let(f"{start[name]} + h * {code.evaluate(drift, start)} + {change}")
    code.store(end_state)
    return code.source()


def generate_jump(model: Model, varies: bool, clock: int, guarded: bool) -> str:
    """Source that applies one jump, with the shapes w, to one path.

    If `guarded`, it returns 1 when the jump took a compartment below zero that should stay above.
    """
    code = Function(model, varies)
    start = code.load()
    parts: dict[str, list[str]] = {}
    for k, term in enumerate(layout(model).clocks[clock].terms):
        for end, sign in term.ends:
            size = code.evaluate(sign * term.size, start)
            parts.setdefault(end, [start[end]]).append(f"{size} * w[{k}]")
    end_state = {name: code.let(total(part)) for name, part in parts.items()}
    code.store(end_state)
    if guarded:
        unsafe = signed(model, model.drivers)
        code.lines += [f"if {v} < 0.0: return 1" for k, v in end_state.items() if k not in unsafe]
    return code.source(paths="1")


def _net(code: Function, terms: Weighted, members: list[str], state: State, per_head: bool) -> str:
    """What weighted terms add to the members' total, or to a single member for each head."""
    parts = []
    for term, position in terms:
        sign = sum(sign for end, sign in term.ends if end in members)
        if sign:
            size = term.per_head(members[0]) if per_head else term.size
            parts.append(f"{code.evaluate(sign * size, state)} * {code.constant(position)}")
    return code.let(total(parts)) if parts else ""


def _coefficients(
    code: Function,
    members: list[str],
    state: State,
    per_head: bool = False,
    on_flows: bool | None = None,
) -> tuple[dict[str, str], str]:
    """The members' amplitude on each channel that reaches them, and their compensator.

    `on_flows` keeps to the noise that is on flows, or if False to that on single compartments.
    """
    plan = layout(code.model)

    def net(terms: Weighted) -> str:
        kept = [(term, k) for term, k in terms if on_flows in (None, len(term.ends) == 2)]
        return _net(code, kept, members, state, per_head)

    amplitudes = {
        code.let(f"w[{j * LANES} + i]"): amplitude
        for j, terms in enumerate(plan.channels)
        if (amplitude := net(terms))
    }
    if per_head and (end := _unbounded_at(code.model, members[0])):
        amplitudes = _tamed(code, amplitudes, end)
    return amplitudes, net(plan.compensators)


def _tamed(code: Function, amplitudes: dict[str, str], end: str) -> dict[str, str]:
    """Amplitudes whose variance v over a step grows only as ln v, once it is large.

    The plain factor exp(r dB - v/2) would empty a compartment in one step wherever r is huge,
    though the true noise eases as the compartment moves. Near zero, as with sqrt(X), ln(1 + v)
    gives the variance of an Euler step. Near infinity, as with X², asinh(v) is taken, since it
    leaves a small v all but unchanged.
    """
    most = "1e100" if end == "zero" else "1e70"  # so that no square overflows
    amplitudes = {
        dw: code.let(f"{most} if {r} > {most} else (-{most} if {r} < -{most} else {r})")
        for dw, r in amplitudes.items()
    }
    v = code.let(f"h * {total([f'{r} * {r}' for r in amplitudes.values()])} + {TINY}")
    inside = v if end == "zero" else f"{v} + {v} * {v} / (1.0 + sqrt(1.0 + {v} * {v}))"
    damping = code.let(f"sqrt(log1p({inside}) / {v})")
    return {dw: code.let(f"{r} * {damping}") for dw, r in amplitudes.items()}


@functools.lru_cache(maxsize=1024)
def _unbounded_at(model: Model, name: str) -> str:
    """Where a compartment's noise for each head has no bound: "zero", "infinity" or nowhere."""
    own = sp.Symbol(name)
    terms = [term for channel in layout(model).channels for term, _ in channel]
    sizes = [term.per_head(name) for term in terms if name in (term.source, term.target)]
    if any(size.xreplace({own: sp.S.Zero}).has(sp.zoo, sp.oo) for size in sizes):
        return "zero"
    return "infinity" if any(size.has(own) and size.is_polynomial(own) for size in sizes) else ""


def _change(code: Function, members: list[str], state: State) -> str:
    """The Euler-Maruyama change in the members' total."""
    amplitudes, compensator = _coefficients(code, members, state)
    parts = [f"{amplitude} * {dw}" for dw, amplitude in amplitudes.items()]
    return total(parts + [f"-h * {compensator}"] * bool(compensator))


def _exponent(amplitudes: dict[str, str], compensator: str) -> tuple[str, str]:
    """The random part of a geometric factor's exponent, and the rate of its steady part."""
    drag = [f"0.5 * {r} * {r}" for r in amplitudes.values()] + [compensator] * bool(compensator)
    return total([f"{r} * {dw}" for dw, r in amplitudes.items()]), total(drag)


def _one_by_one(code: Function, members: list[str], added: set[str], start: State) -> State:
    state = {}
    for name in members:
        if name in added:
            state[name] = code.let(f"{start[name]} + {_change(code, [name], start)}")
        else:
            kick, drag = _exponent(*_coefficients(code, [name], start, per_head=True))
            state[name] = code.let(f"{start[name]} * exp({kick} - h * {drag})")
    if len(members) > 1:  # one member that may go negative anyway keeps the pool's books
        keeper = next(name for name in members if name in added)
        others = total([f"({state[name]} - {start[name]})" for name in members if name != keeper])
        state[keeper] = code.let(f"{start[keeper]} + {_change(code, members, start)} - {others}")
    return state


def _share_out(code: Function, members: list[str], start: State) -> State:
    def limited(exponent: str) -> str:
        x = code.let(exponent)
        return code.let(f"{_MOST} if {x} > {_MOST} else (-{_MOST} if {x} < -{_MOST} else {x})")

    def exponents(state: State, on_flows: bool | None = None) -> list[tuple[str, str]]:
        return [_exponent(*_coefficients(code, [name], state, True, on_flows)) for name in members]

    def alone(name: str) -> str:
        """A member after the step, if there were no noise on flows."""
        amplitudes, compensator = _coefficients(code, [name], start, True, on_flows=False)
        if not (amplitudes or compensator):
            return start[name]
        kick, drag = _exponent(amplitudes, compensator)
        return f"{start[name]} * exp({limited(f'{kick} - h * {drag}')})"

    def shares(size: str, logs: list[str]) -> State:
        first, *others = map(limited, logs)
        weights = [start[members[0]]]
        for name, log in zip(members[1:], others, strict=True):
            weights.append(code.let(f"{start[name]} * exp({log} - {first})"))
        scale = code.let(f"{size} / ({total(weights)} + {TINY})")
        return {
            n: code.let(f"{weight} * {scale}") for n, weight in zip(members, weights, strict=True)
        }

    # The drag depends on the shares, so it is averaged over the step, as in Heun's method. Only
    # noise on flows enters the guess. Where that is slight, as while the infected are rare, the
    # weights then add up to the new total, and no member's own noise leaks into another.
    before = code.let(total([start[name] for name in members]))
    after = code.let(total([alone(name) for name in members]))
    guess = shares(before, [f"{kick} - h * {drag}" for kick, drag in exponents(start, True)])
    steps = zip(exponents(start), exponents(start | guess), strict=True)
    return shares(after, [f"{kick} - 0.5 * h * ({a} + {b})" for (kick, a), (_, b) in steps])
