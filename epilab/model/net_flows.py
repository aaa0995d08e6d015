"""Flows that were declared as net rates, such as "-> I: b*S*I - g*I", read as real flows."""

from collections.abc import Collection, Sequence

import sympy as sp

from epilab.model.pairing import has_loss, pair
from epilab.model.terms import Shorthands, Term


def real_flows(
    flows: Sequence[Term],
    compartments: Sequence[str],
    shorthands: Shorthands,
    infected: Collection[str],
) -> tuple[Term, ...]:
    """The flows, with what leaves one net rate and enters another made a flow between the two.

    A flow with two ends stays as it is, and so does one that neither pairs nor hides a loss of
    the infected.
    """
    states = {*map(sp.Symbol, compartments)}
    states |= {name for name, meaning in shorthands.items() if meaning.free_symbols & states}
    lone = [flow for flow in flows if len(flow.ends) == 1]
    net = [flow for flow in lone if has_loss(flow.written, states)]
    if not net:
        return tuple(flows)
    pool = [flow for flow in lone if flow in net or flow.target]
    rates = [(end, sign * flow.written) for flow in pool for end, sign in flow.ends]
    found = pair(rates, compartments, shorthands, infected)
    changed = {end for ends in found if all(ends) for end in ends}
    changed |= {f.target for f in net if f.target in infected and (f.target, None) in found}
    changed |= {f.source for f in net if f.source in infected and (None, f.source) in found}
    replaced = [flow for flow in pool if flow.ends[0][0] in changed]
    labels = {flow.ends[0][0]: flow.label for flow in replaced}
    new = [
        Term(source, target, size.xreplace(shorthands), size, labels[end])
        for (source, target), size in found.items()
        if (end := target or source) in labels
    ]
    return (*(flow for flow in flows if flow not in replaced), *new)
