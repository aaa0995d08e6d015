"""Seeded random small models, with the incidences and noises that this field's papers use.

Every number is a parameter, so models of one shape share compiled code. Time is in days.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

import epilab as el

SHAPES = ("SIS", "SIR", "SIRS", "SEIR", "SVIR", "SIQR")
# New cases for each unit of transmission, where {X} is S or V and K is the size of the population.
INCIDENCES = {
    "bilinear": "{X}*I/K",
    "saturated in I": "{X}*I/(K + aI*I)",
    "standard": "{X}*I/N",
    "saturated in S": "{X}*I/(K + aS*{X})",
    "Beddington-DeAngelis": "{X}*I/(K + aS*{X} + aI*I)",
    "Crowley-Martin": "{X}*I/((K + aS*{X})*(1 + aI*I/K))",
}
UNBOUNDED = ("bilinear", "saturated in I")  # only these pass the tail of S on to the infection
MARKS = stats.uniform(0, 2)


@dataclass(frozen=True)
class Case:
    """A drawn model, with what is known of it from the way that it was drawn."""

    scenario: el.Scenario  # starts with one in a hundred infected
    healthy: dict  # a disease-free state from which to start the burn-in
    labels: tuple
    burn_in: float  # days in which the uninfected reach their stationary law
    dt: float  # a step that is fine enough for this noise
    allowance: float  # for the bias that this step and a finite run leave in a slope, a day
    heavy_tailed: bool  # whether the infection may feel a heavy tail
    no_rate: str  # why there is no finite rate, if there is none
    stationary: bool  # whether the uninfected have a stationary law

    def __str__(self):
        model = self.scenario.model
        lines = [", ".join(self.labels), *model.flows, *map(describe, model.noise)]
        lines += [f"infected: {model.infected}", f"regimes: {self.scenario.regimes}"]
        lines += [f"{name} = {total}" for name, total in model.define.items()]
        lines += [f"values: {dict(self.scenario.params)}", f"start: {dict(self.scenario.initial)}"]
        return "\n".join(lines)


def describe(noise):
    return repr(noise).replace(repr(MARKS), "uniform(0, 2)")


class Draft:
    """A model being drawn. Its methods `add_*` each add one kind of noise."""

    def __init__(self, rng, kinds):
        self.rng, self.kinds = rng, kinds
        self.params, self.flows, self.noise, self.labels = {}, [], [], []
        self.dt, self.allowance, self.burn_in = 0.05, 0.002, 100
        self.heavy_tailed, self.no_rate = False, ""
        # Noise on transmission would take E below zero, since it does not vanish with E.
        self.shape = self.pick([s for s in SHAPES if s != "SEIR" or "transmission" not in kinds])
        self.incidence = self.pick(["bilinear", *INCIDENCES])
        self.population = self.pick(["open"] * 7 + ["closed"] * 2 + ["lifespan"])
        if kinds[0] in ("higher-order", "square-root", "endless drift"):
            self.population = "closed" if kinds[0] == "endless drift" else "open"
        # A lifespan holds S so loosely that the mean of a noisy S cannot be measured. Shares can.
        self.slow = kinds[0] == "linear" and self.maybe(0.2)
        if self.slow:
            self.shape, self.incidence, self.population = "SVIR", "standard", "lifespan"
            self.kinds, self.dt, self.burn_in = ["linear"], 0.2, 3000
        if kinds[0] == "endless drift":
            self.shape, self.incidence = self.pick(["SIS", "SIR", "SIRS"]), "bilinear"
        self.people = list(dict.fromkeys(self.shape))
        self.susceptible = [name for name in self.people if name in "SV"]
        self.infected = [name for name in self.people if name in "EI"]
        self.infected += ["Q"] * ("Q" in self.people and self.maybe())
        self.is_open = self.population == "open"
        self.strong = self.maybe(0.2)
        self.size = float(round(10 ** rng.uniform(3, 7))) if self.maybe() else 1.0
        self.params["K"] = self.size
        self.factors = dict.fromkeys(["transmission", "recovery", "recruitment"], "")
        self.labels += [self.shape, self.population, self.incidence]

    def maybe(self, chance=0.5):
        return bool(self.rng.random() < chance)

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def value(self, name, low, high):
        self.params[name] = float(f"{self.rng.uniform(low, high):.4g}")
        return self.params[name]

    def new(self, value):
        """The name of a new parameter of the noise, which has this value."""
        name = f"c{sum(key.startswith('c') for key in self.params)}"
        self.params[name] = float(f"{value:.4g}")
        return name

    def draw_rates(self):
        """Draw the rates, with transmission near its threshold, and find the state of rest."""
        mu = {"closed": 0.0, "lifespan": 1 / (70 * 365)}.get(self.population)
        mu = self.params["mu"] = self.value("mu", 0.08, 0.25) if mu is None else mu
        self.params["Lambda"] = mu * self.size
        loss = mu + self.value("gamma", 0.1, 0.25)
        self.value("omega", 0.05, 0.2)
        self.value("aI", 0.5, 20)
        self.value("aS", 0.5, 3)
        self.treated = self.maybe(0.3)
        loss += self.value("r", 0.02, 0.15) * self.treated
        loss += self.value("delta", 0.03, 0.1) * (self.shape == "SIQR")
        self.value("aT", 1, 50)
        self.value("rho", 1, 1.5)  # Q empties fast, since two near rates take long to tell apart
        self.healthy = dict.fromkeys(self.people, 0.0) | {"S": self.size}
        if self.shape == "SVIR":
            phi = self.value("phi", 0.03, 0.2)
            self.healthy["V"] = self.size * phi / (phi + self.params["omega"] + mu)
            self.healthy["S"] -= self.healthy["V"]
        weights = {"S": 1, "V": self.value("leak", 0.05, 0.5)}
        saturation = self.params["aS"] * ("aS" in INCIDENCES[self.incidence])
        self.exposure = sum(
            weights[name] * self.healthy[name] / (self.size + saturation * self.healthy[name])
            for name in self.susceptible
        )
        kappa = self.value("kappa", 0.2, 0.6)
        loss *= (kappa + mu) / kappa if self.shape == "SEIR" else 1
        if self.slow:  # growth is below 0.1 even if nobody is vaccinated, so it stays rare
            self.value("beta", loss, loss + 0.1)
        else:
            self.value("beta", 0.7 * loss / self.exposure, (loss + 0.3) / self.exposure)

    def contacts(self, name="S"):
        return INCIDENCES[self.incidence].format(X=name)

    def noisy(self):
        """Compartments for a noise. Only births and deaths bring back an S that noise has moved."""
        names = self.people if self.is_open or self.slow else self.infected
        return [name for name in names if name in "SI" or self.slow or self.maybe(0.7)]

    def sigma(self, name):
        """A noise for each head.

        With a variance rate v and a death rate mu, S has moments below the order 1 + 2 mu/v. An
        unbounded incidence gets six of them, or three if the noise was drawn as strong.
        """
        if self.slow:
            return self.rng.uniform(0.2, 0.3)
        if name not in self.susceptible:
            return self.rng.uniform(0.1, 0.45)
        most = 2.0
        if self.incidence in UNBOUNDED:
            most = 1.0 if self.strong else 0.4
            self.heavy_tailed |= self.strong
        return np.sqrt(self.rng.uniform(0.3, 1) * most * self.params["mu"] / len(self.kinds))

    def second_order(self, name, low, high):
        """A term in the square of a compartment, which needs a short step where that is large."""
        if name in self.susceptible:
            # Against quadrature of the stationary law, the strongest such noise is 0.003 off.
            self.dt, self.allowance = 0.01, 0.005
            self.heavy_tailed |= self.incidence in UNBOUNDED
        return f"{self.new(self.rng.uniform(low, high) / self.size)}*{name}"

    def add_linear(self, stratonovich=False):
        for name in self.noisy():
            size = f"{self.new(self.sigma(name))}*{name}"
            self.noise.append(el.WhiteNoise({name: size}, stratonovich))

    def add_higher_order(self):
        for name in self.noisy():
            first, second = self.new(self.sigma(name) / 2), self.second_order(name, 0.2, 0.6)
            self.noise.append(el.WhiteNoise({name: f"({first} + {second})*{name}"}))

    def add_square_root(self):
        for name in self.susceptible * self.is_open:
            # Feller's condition holds for S: the square of the noise is below twice the inflow.
            square = self.rng.uniform(0.3, 1) * self.params["mu"] * self.healthy[name]
            self.noise.append(el.WhiteNoise({name: f"{self.new(square**0.5)}*sqrt({name})"}))
        self.noise.append(el.WhiteNoise({"I": f"{self.new(self.sigma('I'))}*I"}))

    def add_shared(self):
        """One Brownian motion for all, or two that are mixed, which correlates the compartments."""
        names, count = self.noisy(), self.pick([1, 2])
        self.labels.append(f"{count} shared")
        for _ in range(count):
            sizes = {k: self.pick([1, 1, -1]) * self.sigma(k) / count**0.5 for k in names}
            self.noise.append(el.WhiteNoise({k: f"{self.new(v)}*{k}" for k, v in sizes.items()}))

    def add_transmission(self, stratonovich=False):
        size = self.new(self.rng.uniform(0.15, 0.45) / self.exposure)
        sizes = {"S -> I": f"{size}*{self.contacts()}"}
        if self.shape == "SVIR":
            sizes["V -> I"] = f"{size}*leak*{self.contacts('V')}"
        self.noise.append(el.WhiteNoise(sizes, stratonovich))

    def add_stratonovich(self):
        if self.shape != "SEIR" and self.maybe(0.4):
            self.add_transmission(stratonovich=True)
        else:
            self.add_linear(stratonovich=True)

    def add_jumps(self):
        form = self.pick(["linear", "second-order", "transmission"][: 2 + (self.shape != "SEIR")])
        if form == "second-order" and self.incidence in UNBOUNDED and "transmission" in self.kinds:
            form = "linear"  # such jumps leave S no mean square, and that noise would need one
        clock = self.pick(["Poisson", "marked Poisson", "Stable"])
        self.labels.append(f"{form} {clock} jumps")
        rate = self.rng.uniform(0.5, 1.5)
        if clock == "Stable":
            measure, mark = el.Stable(self.pick([0.8, 1.5])), "z**2/(1 + z**2)*"
        elif clock == "Poisson":
            measure, mark = el.Poisson(self.new(rate)), ""
        else:
            measure, mark = el.Poisson(self.new(0.75 * rate), MARKS), "z*"
        if form == "transmission":
            size = self.new(self.rng.uniform(0.2, 0.8) / self.exposure)
            self.noise.append(el.Jumps({"S -> I": f"{mark}{size}*{self.contacts()}"}, measure))
            return
        sizes = {}
        for name in self.noisy():
            each = self.sigma(name) / rate**0.5
            if form == "second-order":
                each = f"({self.new(each / 2)} + {self.second_order(name, 0.1, 0.4)})"
            else:  # the largest mark is 2, and a jump must not take everybody
                each = self.new(-min(each, 0.45) if self.maybe(0.4) else each)
            sizes[name] = f"{mark}{each}*{name}"
        self.noise.append(el.Jumps(sizes, measure))

    def add_mean_reverting(self):
        """Multiply a rate by x or exp(x), where x returns to its mean at the rate theta."""
        target = self.pick(["transmission"] * 3 + ["recovery"] + ["recruitment"] * self.is_open)
        may_reverse = target == "transmission" and self.shape != "SEIR"
        law = self.pick(["log-OU", "square-root"] + ["OU"] * 2 * may_reverse)
        self.labels.append(f"{law} {target}")
        theta, spread = self.value("theta", 0.2, 1), self.rng.uniform(0.2, 0.55)
        xi = self.new(spread * (2 * theta) ** 0.5)
        self.noise.append(el.WhiteNoise({"x": f"{xi}*sqrt(x)" if law == "square-root" else xi}))
        self.flows += ["x ->: theta*x"] + ["-> x: theta"] * (law != "log-OU")
        self.factors[target] = "*exp(x)" if law == "log-OU" else "*x"
        self.healthy["x"] = float(law != "log-OU")

    def add_demographic(self):
        self.noise.append(el.WhiteNoise({"I": f"{self.new(self.sigma('I'))}*sqrt(I)"}))
        self.no_rate = "noise in sqrt(I) takes a rare infection to zero in a finite time"

    def add_endless_drift(self):
        """Noise that takes the S of a closed population to zero."""
        self.noise.append(el.WhiteNoise({"S": f"{self.new(self.rng.uniform(0.4, 0.6))}*S"}))

    def draw_flows(self):
        factor, after = self.factors, "S" if self.shape == "SIS" else "R"
        first = "E" if self.shape == "SEIR" else "I"
        flows = [f"S -> {first}: beta{factor['transmission']}*{self.contacts()}"]
        flows += [f"I -> {after}: gamma{factor['recovery']}*I"]
        flows += [f"I -> {after}: r*I/(1 + aT*I/K)"] * self.treated
        flows += {
            "SIRS": ["R -> S: omega*R"],
            "SEIR": ["E -> I: kappa*E"],
            "SIQR": ["I -> Q: delta*I", "Q -> R: rho*Q"],
            "SVIR": [
                "S -> V: phi*S",
                "V -> S: omega*V",
                f"V -> I: leak*beta{factor['transmission']}*{self.contacts('V')}",
            ],
        }.get(self.shape, [])
        if self.population != "closed":
            flows += [f"-> S: Lambda{factor['recruitment']}"]
            flows += [f"{name} ->: mu*{name}" for name in self.people]
        self.flows = flows + self.flows

    def draw_regimes(self):
        if self.slow or not self.maybe(0.15):
            return None
        self.labels.append("regimes")
        up, down = self.rng.uniform(0.1, 0.5, 2).round(3).tolist()
        names = ["beta", self.pick(["gamma"] + ["Lambda"] * self.is_open)]
        factors = {name: self.rng.permutation([0.6, 1.2]) for name in names}
        switched = {name: (self.params.pop(name) * factors[name]).tolist() for name in names}
        return el.Regimes([[-up, up], [down, -down]], switched)


NOISES = {
    "linear": Draft.add_linear,
    "higher-order": Draft.add_higher_order,
    "square-root": Draft.add_square_root,
    "shared": Draft.add_shared,
    "transmission": Draft.add_transmission,
    "Stratonovich": Draft.add_stratonovich,
    "jumps": Draft.add_jumps,
    "mean-reverting": Draft.add_mean_reverting,
}
DEGENERATE = {"demographic": Draft.add_demographic, "endless drift": Draft.add_endless_drift}


def random_case(seed):
    """A model with up to three kinds of noise. Successive seeds take the first kind in turn."""
    rng, names = np.random.default_rng(seed), list(NOISES)
    kinds = [names.pop(seed % len(names))]
    kinds += rng.choice(names, rng.choice([0, 1, 1, 2]), replace=False).tolist()
    if seed % 25 == 24:
        kinds = [list(DEGENERATE)[seed % 2]]
    draft = Draft(rng, kinds)
    draft.draw_rates()
    for kind in draft.kinds:
        (NOISES | DEGENERATE)[kind](draft)
    draft.draw_flows()
    regimes = draft.draw_regimes()
    define = {"N": " + ".join(draft.people)} if draft.incidence == "standard" else {}
    model = el.Model(draft.flows, define, draft.infected, draft.noise)
    params = {name: value for name, value in draft.params.items() if name in model.parameters}
    cases = 0.01 * draft.size
    start = draft.healthy | {"S": draft.healthy["S"] - cases, "I": cases}
    stationary = "endless drift" not in kinds
    if not stationary:  # on its way to zero, a full S can first rise enough for an outbreak
        draft.healthy["S"] *= 1e-9
    return Case(
        el.Scenario(model, params, start, regimes=regimes),
        draft.healthy,
        (*draft.labels, *draft.kinds),
        draft.burn_in,
        draft.dt,
        draft.allowance,
        draft.heavy_tailed,
        draft.no_rate,
        stationary,
    )
