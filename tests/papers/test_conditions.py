"""A note cites a theorem just where all its hypotheses hold, here written out from each paper."""

import math
import re

import numpy as np
import pytest

import epilab as el

pytestmark = pytest.mark.filterwarnings("ignore::epilab.EpilabWarning")
PAPERS = el.papers
CITED = re.compile(r"Theorem ([\d.]*\d)(?= predicts| gives|\. Its margins are all positive)")
SILENT = re.compile("says nothing|does not apply|neither theorem applies|gives no bound")


def draws(scenario, infected, zeros=(), **ranges):
    """Seeded scenarios. Now and then a parameter is 0, or nobody is infected."""
    rng = np.random.default_rng(0)
    for _ in range(120):
        params = {name: rng.uniform(*ends) for name, ends in ranges.items()}
        params |= {name: 0 for name in zeros if rng.random() < 0.05}
        yield scenario.replace(params=params, initial={infected: 0} if rng.random() < 0.15 else {})


def tesfay(p, start):
    sizes = [p["eps1"], p["eps2"], p["eps3"]]
    white = max(p["lambda1"], p["lambda2"], p["lambda3"]) ** 2
    g = p["nu"] > white / 2 + p["rate"] * ((1 + max(sizes)) ** 2 - 1 - 2 * min(sizes)) / 2
    if not g or not all(p[name] > 0 for name in ("Lambda", "beta", "nu", "gamma", "sigma")):
        return None
    drag = p["lambda2"] ** 2 / 2 + p["rate"] * (p["eps2"] - math.log(1 + p["eps2"]))
    if p["beta"] * p["Lambda"] / p["nu"] < p["nu"] + p["gamma"] + drag:
        return "3"
    return "4" if start["I"] else None


def kareem(p, start):
    n = start["S"] + start["I"]
    if not start["I"]:
        return None
    if p["a"] * n - (p["sigma"] * n) ** 2 / 2 > p["k"]:
        return "5.2"
    return "5.1" if p["sigma"] ** 2 <= p["a"] / n else None


def caraballo(p, start):
    total, leave = p["A"] / p["mu"], p["b2"] + p["alpha"] + p["nu"] + p["mu"]
    if total * p["C"] >= 1 or sum(start.values()) > total:
        return None
    beta = p["beta"] * (1 - p["rho1"]) * (1 - p["rho2"])
    jumps = p["C"] ** 2 * math.gamma(1.25) * math.gamma(0.75) / 2
    least, most = ((p["sigma"] ** 2 + jumps / (1 + x * total * p["C"]) ** 2) / 2 for x in (1, -1))
    if beta * total < leave + least * total**2 and 2 * least * total <= beta:
        return "3.1"
    return "4.1" if beta * total > leave + most * total**2 and start["E"] else None


def danane(p, start):
    zeta, d = p["zeta"], p["d"]
    noise = [(p[f"sigma{j}"] ** 2, p["rate"] * p[f"phi{j}"] ** 2) for j in "1234"]
    if p["lambda"] * p["beta"] <= zeta * (zeta + p["nu"]):
        small = all(2 * zeta > 2 * w + c * j for (w, j), c in zip(noise, (6, 3, 3), strict=False))
        return "2" if small and p["kappa"] and 16 * p["nu"] > zeta + p["kappa"] + d else None
    pull = (8 * zeta - d) * (8 * zeta + 2 * d) / (16 * zeta + 2 * d)
    small = all(x > w + 4 * j for (w, j), x in zip(noise, (pull, pull, d / 2, pull), strict=True))
    return "3" if small and 8 * zeta >= d and start["I"] else None


GRIDS = {
    tesfay: lambda: draws(
        PAPERS.tesfay.scenarios["extinction"],
        "I",
        ["nu", "gamma", "sigma"],
        beta=(0.1, 0.7),
        lambda2=(0, 0.5),
        eps2=(0, 0.12),
    ),
    kareem: lambda: draws(
        PAPERS.kareem.scenarios["fig1"], "I", ["sigma"], a=(0.002, 0.008), sigma=(0, 1.2e-4)
    ),
    caraballo: lambda: draws(
        PAPERS.caraballo.scenarios["example1"],
        "E",
        ["C", "sigma"],
        beta=(0.1, 1.2),
        sigma=(0, 0.3),
        C=(0, 0.33),
        A=(0.038, 0.045),
    ),
    danane: lambda: draws(
        PAPERS.danane.scenarios["camp"],
        "I",
        ["nu", "kappa", "d"],
        beta=(1e-5, 3e-4),
        nu=(0, 0.2),
        sigma2=(0, 0.15),
        sigma3=(0, 0.04),
    ),
}


@pytest.mark.parametrize("theorem_that_applies", GRIDS)
def test_a_theorem_is_cited_just_where_all_its_hypotheses_hold(theorem_that_applies):
    paper, seen = getattr(PAPERS, theorem_that_applies.__name__), set()
    for scenario in GRIDS[theorem_that_applies]():
        number, note = (
            theorem_that_applies(scenario.params, scenario.initial),
            paper.conditions(scenario),
        )
        assert CITED.findall(note) == ([number] if number else []), note
        assert bool(SILENT.search(note)) == (number is None), note
        assert number is None or "fails" not in note
        seen.add(number)
    assert len(seen) == 3  # each theorem, and neither


def test_el_koufis_note_speaks_only_of_a_rare_infection_and_only_where_the_bounds_agree():
    paper, seen = PAPERS.el_koufi, set()
    for scenario in draws(paper.scenarios["shared"], "E", sigma=(0, 0.8), eta=(-0.3, 0.3)):
        p, note = scenario.params, paper.conditions(scenario)
        rate = 0.039892 - 0.5 * (p["eta"] - math.log(1 + p["eta"]))
        expected = (rate > p["sigma"] ** 2 / 2, rate < p["sigma"] ** 2 / 8)
        assert ("a rare infection grows" in note, "a rare infection dies out" in note) == expected
        seen.add(expected)
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("paper", "name"),
    [("tesfay", "noisy_transmission"), ("kareem", "fig2_printed"), ("kareem", "fig2_linear")],
)
def test_a_theorem_says_nothing_of_another_model(paper, name):
    paper = getattr(PAPERS, paper)
    assert "neither theorem applies" in paper.conditions(paper.scenarios[name])


@pytest.mark.parametrize("name", ["tesfay", "kareem", "caraballo", "danane", "el_koufi"])
def test_every_scenario_has_a_note_and_a_schedule_silences_it(name):
    paper = getattr(PAPERS, name)
    for scenario in paper.scenarios.values():
        first, value = next(iter(scenario.params.items()))
        changing = scenario.replace(params={first: el.Schedule({0: value, 1e-3: 2 * value})})
        assert "constant values" in paper.conditions(changing)
        assert paper.conditions(scenario).endswith(".")


def test_the_note_names_the_hypothesis_that_fails():
    note = PAPERS.tesfay.conditions(PAPERS.tesfay.scenarios["extinction"])
    assert "(g), as we correct it, fails (M = -0.28)" in note
    assert "l₄ = -" in PAPERS.danane.conditions(PAPERS.danane.scenarios["fig5_corrected"])


def test_dananes_theorems_give_no_bound_on_the_wrong_side_of_1():
    paper = PAPERS.danane
    for theorem in (
        paper.theorem2(paper.scenarios["camp"]),
        paper.theorem3(paper.scenarios["theorem2"]),
    ):
        assert min(theorem.margins.values()) > 0
        assert theorem.bound == math.inf
        assert "no bound" in str(theorem)
