"""How answers are read, and what comes back."""

import numpy as np
import pytest
import sympy as sp

import epilab as el
from epilab.course.check import listeners, sheet
from epilab.course.exercise import Choice, Formula, Function, Number
from epilab.course.reading import formula, named_numbers, numbers
from epilab.theory.estimate import Estimate

RATE = 0.3 - 0.18 - 2 * (-0.4 - np.log(0.6))


@pytest.mark.parametrize(
    "answer",
    [
        RATE,
        -0.102,
        np.float32(RATE),
        np.array([RATE]),
        sp.Float(RATE),
        "-0.102",
        el.mean([RATE] * 2),
    ],
)
def test_a_number_in_any_wrapping(answer):
    assert el.check("tesfay-2", answer)


def test_arrays_are_compared_whole():
    exercise = Number(id="", hints=[], value=lambda: [[1, 2], [3, 4]], mistakes={})
    assert exercise.fault(sp.Matrix([[1, 2], [3, 4]])) is None
    assert exercise.fault([[1, 3], [2, 4]])
    assert "2 by 2" in exercise.fault([1, 2, 3, 4])


@pytest.mark.parametrize(
    "answer",
    [
        "lambda2^2/2",
        "0.5*lambda_2**2",
        "λ₂²/2",
        "λ2*λ2/2",
        "exp(2*ln(lambda2))/2",
        sp.Symbol("lamda2", positive=True) ** 2 / 2,
    ],
)
def test_formulas_are_compared_as_mathematics(answer):
    exercise = Formula(id="", hints=[], value="lambda2^2/2", names=["lambda2"], mistakes={})
    assert exercise.fault(answer) is None
    assert exercise.fault("lambda2/2")


def test_feedback_names_the_mistake_and_keeps_the_answer():
    reply = el.check("tesfay-2", 0.3)
    assert not reply
    assert "Itô" in reply.message
    assert "0.10" not in repr(reply)
    assert "Did you mean 'gamma'" in el.check("tesfay-5", "D*gama").message


@pytest.mark.parametrize(
    "blank", [..., None, "", "...", [..., ...], lambda *_: None, lambda *_: ...]
)
def test_blanks_are_unanswered(blank):
    assert el.check("tesfay-4", blank).status == "unanswered"


def test_an_exception_in_a_function_is_feedback_and_stays_text():
    def broken(t, logs):
        raise KeyError("<script>")

    reply = el.check("tesfay-4", broken)
    assert "raised KeyError" in reply.message
    assert "<script>" not in reply._repr_html_()


def test_a_function_cannot_spoil_its_inputs():
    def spoiler(t, logs):
        logs[:] = 0
        return 0.0, 0.0

    assert not el.check("tesfay-4", spoiler)


def test_hints_come_in_steps():
    assert "2." not in el.hint("tesfay-2", step=1).message.partition("\n")[2]
    assert "\n2. " in el.hint("tesfay-2").message
    assert "2 of 2" in el.hint("tesfay-2").message


@pytest.mark.parametrize(("name", "guess"), [("tesfay-60", "tesfay-6"), ("tesfai-1", "tesfay")])
def test_a_misspelt_id_suggests_the_nearest(name, guess):
    with pytest.raises(el.EpilabError, match=f"Did you mean '{guess}'"):
        el.check(name, 1)


SIRV = ["S -> I: beta*S*I", "I -> R: gamma*I", "S -> V: theta*S", "V -> S: omega*V"]
SIRV += [f"{name} ->: mu*{name}" for name in "SIRV"]
CARRIERS = ["S -> I: β*S*(I + q*C)", "I -> C: p*γ*I", "I -> S: (1 - p)*γ*I", "C -> S: δ*C"]


def carriers(**options):
    noise = el.WhiteNoise({"S -> I": "σ*S*I"}, **options)
    return el.Model(CARRIERS, infected=["C", "I"], noise=[noise])


def slopes(t, logs):
    return (logs[:, -1] - logs[:, 0]) / (t[-1] - t[0])


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("tesfay-6", {"β": 0.6 - 0.11, "γ": 0.2 + 0.1}),
        ("kareem-7", {"c": 0.76, "k": 0.2 + 0.1}),
        ("caraballo-7", {"ρ₁": 0.39, "rho_2": 0.1 * 8 + 1e-16}),
        ("own-7", {"θ": "2%", "γ": 0.4}),
        ("referee-2", {"β": 0.44}),
        ("referee-5", {"sigma_1": 0.3, "β": 0.3}),
        ("tesfay-4", lambda t, logs: el.mean(slopes(t, logs))),
        ("tesfay-2", "r = -0.102"),
        ("data-3", "52.6%"),
        ("kareem-2", [2.1, "51/40", 0.475]),
        ("own-5", ["-> S: mu", *SIRV]),
        ("data-7", {39, 0, 1, 2, 15, 24, 37, 38}),
        ("caraballo-3", "σ = b/√(2k)"),
        ("caraballo-3", "b/math.sqrt(2 k)"),
        ("danane-5", "R*/I* = κν/(ζ(ζ + κ + d))"),
        ("tesfay-5", "⟨I⟩ = D(ν + σ)/(γ + ν + σ)"),
        ("el_koufi-4", "r = g - ½σ² - rate[η - np.log1p(η)]"),
        ("primer-1", "Twice the sigma"),
        ("tesfay-1", "grow more slowly"),
        ("own-5", el.Model(["-> S: mu*(S+I+R+V)", *SIRV], infected=["I"])),
        ("own-5", "\n".join(["-> S: mu", *SIRV])),
        ("own-6", carriers()),
        ("proofs-1", "alpha < 1/2"),
        ("proofs-1", "0.5>α"),
        ("proofs-1", "< ½"),
        ("proofs-1", "0 ≤ α < 1/2"),
        ("proofs-1", "alpha = 1/2"),
        ("proofs-1", sp.Symbol("alpha") < sp.Rational(1, 2)),
        ("referee-10", "σ ≥ √(2γ)"),
        ("proofs-2", "p m + 1/2 p (p-1) σ² + rate ((1 + ε)^p - 1 - p ε)"),
        ("proofs-8", "2, 0.063"),
        ("data-7", "39, 0, 1, 2, 15, 24, 37, 38"),
        ("own-6", "\n".join([*CARRIERS, "infected: I, C", "noise: S -> I: σ*S*I"])),
    ],
)
def test_right_answers_in_other_forms(name, answer):
    assert el.check(name, answer).message == ""


@pytest.mark.parametrize(
    ("name", "answer", "words"),
    [
        ("tesfay-6", {"beta": 0.495, "gamma": 0.300001}, "only as far as"),
        ("tesfay-6", {"β": 0.6, "beta": 0.495, "gamma": 0.3}, "twice"),
        ("own-7", {"theta": 0.02, "gamma": 0.39}, "thanks to the noise"),  # R0 is exactly 1
        ("own-5", el.Model(["-> S: mu", *SIRV], infected=["I", "V"]), "who carries"),
        ("own-5", el.Model(["-> S: mu*(S+I+R)", *SIRV[:-1]]), "read the story"),
        ("own-5", el.Model(["-> S: mu*S", *SIRV]), "Conservation"),
        ("own-6", carriers(stratonovich=True), "Itô's"),
        ("caraballo-3", "σ² = b/sqrt(2k)", "right-hand side"),
        ("caraballo-3", "-σ = b/sqrt(2k)", "right-hand side"),
        ("caraballo-3", "sqrt(b^2/2k)", "above the line"),
        ("caraballo-3", "b/sqrt(2K)", "different"),
        ("data-4", "1/m^2(v - m)", "above the line"),
        ("proofs-1", "alpha > 1/2", "not the inequality"),
        ("proofs-1", "1/2 < alpha", "not the inequality"),
        ("proofs-1", "alpha <= 1/2", "not the inequality"),  # false at 1/2 itself
        ("proofs-1", "1/4 <= alpha < 1/2", "not the inequality"),
        ("proofs-1", "t < 1/2", "not the inequality"),
        ("proofs-1", "<", "not the inequality"),
        ("proofs-1", "alpha < 1", "square and integrate"),
        ("proofs-6", "P < 0.178", "<"),  # no bound is asked for
        ("proofs-1", "0,5", "comma"),
        ("proofs-8", "2,063", "comma"),
        ("proofs-8", "0.063, 2", "wrong order"),
        ("kareem-1", "rises", "Answer with one of"),
        ("chance-5", {0.05, 0.13}, "order matters"),
        ("tesfay-2", -0.1, "too few digits"),
        ("kareem-2", [2.1, 1.275, 0.5], "entry 3. The rest is right. That has too few digits"),
        ("kareem-2", [1.275, 2.1, 0.475], "wrong order"),
        ("el_koufi-7", 34, "percentage"),
        ("el_koufi-7", 0.483, "not the value"),
        ("el_koufi-7", Estimate(0.483, 0.01), "further off"),
        ("el_koufi-7", Estimate(0.483, 0.08), "more paths"),
        ("el_koufi-7", el.mean([-50, 51]), "more paths"),
        ("tesfay-4", lambda t, x: Estimate(slopes(t, x).mean(), 1e9), "entry 2"),
        ("tesfay-4", lambda t, x: slopes(t, x).mean(), "2 numbers"),
        ("tesfay-4", lambda t, x: None if t[0] else (1, 2), "returned nothing"),
    ],
)
def test_wrong_answers_and_their_diagnoses(name, answer, words):
    reply = el.check(name, answer)
    assert reply.status == "wrong"
    assert words in reply.message


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("1/2 a (a-1)", "a*(a - 1)/2"),
        ("x = -3/4 (a + b)", "-3*(a + b)/4"),
        ("a - 1/2 b² + 1/3 √(a)", "a - b**2/2 + sqrt(a)/3"),
        ("a*1/2 b", "a*b/2"),
    ],
)
def test_a_fraction_set_off_by_a_space_is_a_coefficient(text, meant):
    assert sp.simplify(formula(text, "ab") - sp.sympify(meant)) == 0


@pytest.mark.parametrize(
    "text",
    ["a/2b", "a/2 b", "1/2b", "1/2(a)", "1/2√(a)", "1 / 2 b", "a^2/2 b", "a^-1/2 b", "a/1/2 b"],
)
def test_any_other_product_after_a_slash_is_refused(text):
    with pytest.raises(el.EpilabError, match="above the line"):
        formula(text, "ab")


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("[2, 0.063]", [2, 0.063]),
        ("2,0.063", [2, 0.063]),
        ("(1/2), (1/4)", [0.5, 0.25]),
        ("(max(1,2), 25%)", [2, 0.25]),
        ("(2)*max(1,3)", 6),
    ],
)
def test_a_list_may_be_text(text, meant):
    assert numbers(text).tolist() == meant


@pytest.mark.parametrize("text", ["2,063", "0,5", "1,234.5", "1.234,5", "[0,5, 1,5]"])
def test_a_comma_that_could_be_inside_a_number_is_refused(text):
    with pytest.raises(el.EpilabError, match="comma"):
        numbers(text)


def test_a_questions_own_letters_are_keys():
    names, letters = ("share", "rate"), {"q": "share", "lambda": "rate"}
    for plan in ({"λ": 2, "q": 1}, {"q": 1, "lambda": 2}, {"share": 1, "λ": 2}):
        assert named_numbers(plan, *names, **letters) == [1, 2]
    with pytest.raises(el.EpilabError, match="twice"):
        named_numbers({"q": 1, "share": 3, "rate": 2}, *names, **letters)
    with pytest.raises(el.EpilabError, match="Give a dictionary"):
        named_numbers({"q": 1, "λ": 2}, *names)


@pytest.mark.parametrize(
    "mend",
    [lambda x, _: max(x, 0), lambda x, _: max(x, 1e-9), lambda x, _: abs(x), min],
    ids=["clipped", "floored", "reflected", "capped"],
)
def test_milsteins_step_may_not_be_kept_in_range(mend):
    def step(i, h, db, a, k, sigma, n):
        g = sigma * (n - i) * i
        return i + (a * (n - i) - k) * i * h + g * db + sigma * (n - 2 * i) * g * (db**2 - h) / 2

    assert el.check("proofs-7", step)
    assert not el.check("proofs-7", lambda *x: mend(step(*x), x[-1]))


def test_a_matrix_is_diagnosed_by_its_entries():
    exercise = Number(id="", hints=[], value=lambda: [[1, 2, 3], [4, 5, 6]], mistakes={})
    assert "transpose" in exercise.fault([[1, 4], [2, 5], [3, 6]])
    assert "row 2 and column 1. The rest is right. Look again at the sign" in exercise.fault(
        [[1, 2, 3], [-4, 5, 6]]
    )
    square = Function(
        id="", hints=[], value=np.triu, cases=lambda: [(np.ones((2, 2)),)], mistakes={}
    )
    assert "transpose" in square.fault(np.tril)


def test_the_covariance_of_tesfay_8_is_that_of_a_simulation():
    run = el.simulate(el.papers.tesfay.scenarios["persistence"], paths=200, seed=0, points=501)
    s, i = (run[name][:, run.t > 100] for name in "SI")
    found = el.mean(((s - s.mean()) * (i - i.mean())).mean(axis=1))
    assert abs(found.value - sheet("tesfay", extras=True)["tesfay-8"].value()) < 4 * found.stderr
    assert found.stderr < 0.001


def test_grading_hears_nothing_of_an_extra():
    heard = []
    listeners.append(heard.append)
    try:
        assert el.check("tesfay-8", -0.0298)
        assert el.check("tesfay-2", RATE)
    finally:
        listeners.remove(heard.append)
    assert [feedback.id for feedback in heard] == ["tesfay-2"]
    assert len(sheet("tesfay")) == 6


def test_options_need_not_be_letters():
    exercise = Choice(
        id="", hints=[], options={"1": None, "-1": "sign", "1.5": "more", "5%": "less"}
    )
    assert [exercise.fault(x) for x in (1, -1, 1.5, "5%")] == [None, "sign", "more", "less"]
