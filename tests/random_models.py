"""Seeded random epidemic models: groups, stages, sinks, vectors and strains, open and closed."""

from dataclasses import dataclass, field

import numpy as np

import epilab as el


@dataclass
class Draft:
    """A model being drawn. `home` gives each infected compartment's susceptible one."""

    rng: np.random.Generator
    flows: list = field(default_factory=list)
    params: dict = field(default_factory=dict)
    start: dict = field(default_factory=dict)
    home: dict = field(default_factory=dict)

    def maybe(self, chance=0.5):
        return self.rng.random() < chance

    def value(self, low, high):
        name = f"p{len(self.params)}"
        self.params[name] = float(np.exp(self.rng.uniform(np.log(low), np.log(high))))
        return name

    def drain(self, source, target, low, high):
        self.flows.append(f"{source} -> {target}: {self.value(low, high)}*{source}")

    def scenario(self):
        model = el.Model(self.flows, infected=list(self.home))
        used = {name: self.params[name] for name in model.parameters}
        return el.Scenario(model, used, self.start, 100)


def random_scenario(seed):
    """A scenario, and where each of its infected compartments is infected from."""
    draft = Draft(np.random.default_rng(seed))
    rng, maybe = draft.rng, draft.maybe
    count, is_open, vectors = rng.integers(1, 4), maybe(), maybe(0.25)
    strains = "IJ" if count < 3 and maybe(0.25) else "I"
    scale, by_share = 10 ** rng.uniform(0, 7), maybe()
    sizes = scale * 10 ** rng.uniform(-1, 0, count)
    members, spreaders = [[f"S{g}"] for g in range(count)], {k: [] for k in strains}
    first = {}
    for g in range(count):
        recovered = f"R{g}" if maybe(0.6) else f"S{g}"
        members[g] += [recovered] * (recovered != f"S{g}")
        if recovered != f"S{g}" and (not is_open or maybe()):
            draft.drain(recovered, f"S{g}", 0.01, 0.2)
        for k in strains:
            stages = [f"{k}{g}_{n}" for n in range(rng.integers(1, 4 if count == 1 else 3))]
            for source, target in zip(stages, [*stages[1:], recovered], strict=True):
                draft.drain(source, target, 0.1, 1)
            members[g] += stages
            first[k, g] = stages[0]
            spreaders[k] += [(g, name) for name in stages if name == stages[-1] or maybe(0.3)]
            draft.home |= dict.fromkeys(stages, f"S{g}")
            draft.start[stages[-1]] = sizes[g] * 10 ** rng.uniform(-4, -1)
            if is_open and maybe(0.4):
                draft.drain(stages[-1], "D" if maybe() else "", 0.005, 0.05)
        draft.start[f"S{g}"] = sizes[g]
        if maybe(0.25):
            draft.drain(f"S{g}", f"V{g}", 0.005, 0.05)
            draft.drain(f"V{g}", f"S{g}", 0.01, 0.1)
            members[g].append(f"V{g}")
        if is_open:
            death, grave = draft.value(0.005, 0.05), "D" if maybe(0.3) else ""
            draft.flows.append(f"-> S{g}: {death}*{sizes[g] * rng.uniform(0.7, 1.4):.6g}")
            draft.flows += [f"{name} -> {grave}: {death}*{name}" for name in members[g]]
    totals = [
        f"({' + '.join(m)})" if by_share else f"{n:.6g}"
        for m, n in zip(members, sizes, strict=True)
    ]
    for (k, g), target in first.items():
        pressure = [
            f"{draft.value(0.05, 1.5)}*{name}/{totals[h]}"
            for h, name in spreaders[k]
            if h == g or maybe(0.7)
        ]
        if vectors and k == "I":
            pressure = [f"{draft.value(0.02, 0.3)}*Y/{totals[g]}"]
        draft.flows.append(f"S{g} -> {target}: S{g}*({' + '.join(pressure)})")
        if g == 0 and k == "I" and maybe(0.3):
            draft.flows.append(f"-> C: S{g}*({' + '.join(pressure)})")
    if vectors:
        bites = " + ".join(f"{draft.value(0.05, 0.5)}*{x}/{totals[h]}" for h, x in spreaders["I"])
        draft.flows.append(f"X -> Y: X*({bites})")
        draft.drain("Y", "X", 0.05, 0.3)
        draft.home["Y"] = "X"
        draft.start |= {"X": scale * rng.uniform(1, 10), "Y": scale * rng.uniform(0, 0.5)}
    return draft.scenario(), draft.home
