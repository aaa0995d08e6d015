"""The flow diagram of a model."""

import textwrap

import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import FancyBboxPatch, Polygon
from matplotlib.text import Text

from epilab.errors import EpilabError
from epilab.model import typeset
from epilab.model.model import Model
from epilab.model.numeric import Array
from epilab.model.scenario import Scenario
from epilab.model.terms import Driver, Term
from epilab.plots import style
from epilab.plots.diagram_layout import Ends, lay_out
from epilab.plots.figure import DRAWING, Picture

_NOISE = "#6a3d9a"
_GLYPHS = {
    "white noise": np.array([[-6, -4, -2, 0, 2, 4, 6], [0, 3, -3, 4, -4, 2, -1]]).T / 100,
    "jumps": np.array([[-6, -2, -2, 2, 2, 6], [-4, -4, 0, 0, 4, 4]]).T / 100,
}
_BADGE = 0.21
MAX_BOXES, MAX_ARROWS = 40, 120


def diagram(model: Model | Scenario, title: str = "") -> Picture:
    """Draw a model's compartments as boxes and its flows as arrows, labelled with their rates.

    model: a model or a scenario.
    title: words to put above the diagram.

    Infected compartments are filled. A badge marks each compartment or flow that white noise
    or jumps act on. Given a scenario, only the noise that is switched on is marked. A line
    below names the compartments that share a source.

    >>> sis = el.Model(["S -> I: b*S*I", "I -> S: g*I"], infected=["I"])
    >>> figure = el.diagram(sis, title="SIS")
    """
    if not isinstance(model, Model | Scenario):
        raise EpilabError(f"Expected an el.Model or an el.Scenario, not {model!r:.60}.")
    declared = model.model if isinstance(model, Scenario) else model
    boxes, arrows = len(declared.compartments), len(declared.transfers)
    if boxes > MAX_BOXES or arrows > MAX_ARROWS:
        raise EpilabError(
            f"With {boxes} compartments and {arrows} flows, a diagram would be too dense to read. "
            f"The limits are {MAX_BOXES} and {MAX_ARROWS}."
        )
    with DRAWING:
        return _draw(declared, model.drivers, title)


def _draw(model: Model, drivers: tuple[Driver, ...], title: str) -> Picture:
    figure = Picture(1, 1)
    ax = figure.add_axes((0, 0, 1, 1))
    ax.set_axis_off()
    noise: dict[Ends, set[str]] = {}
    for driver in drivers:
        for term in driver.terms:
            noise.setdefault(_place_of(term, model), set()).add(list(_GLYPHS)[bool(driver.measure)])
    flows: dict[Ends, list[Term]] = {}
    for flow in model.transfers:
        flows.setdefault((flow.source, flow.target), []).append(flow)
    rates = {ends: _rate_label(ax, model, terms) for ends, terms in flows.items()}
    # Noise may move people between two compartments that no flow joins.
    rates |= {e: _text(ax, "noise", 9) for e in noise if e[0] != e[1] and e not in rates}
    names = {name: _text(ax, typeset.symbol(name), 16) for name in model.compartments}
    captions = {name: _caption(ax, model.describe(name)[0]) for name in model.compartments}
    widest = max(_size(text)[0] for text in (*names.values(), *captions.values()))
    lines = max(len(text.get_text().splitlines()) for text in captions.values())
    box = np.array(
        [max(0.9 if any(a == b for a, b in noise) else 0.74, widest + 0.18), 0.54 + 0.1 * lines]
    )

    sizes = {
        ends: _size(text) + np.array([0, 0.14 * (ends in noise)]) for ends, text in rates.items()
    }
    layout = lay_out(model.compartments, box, sizes)
    for name, centre in layout.boxes.items():
        ink = _box(ax, centre, box, style.colour(name), name in model.infected)
        below = len(captions[name].get_text().splitlines())
        names[name].set(
            position=np.add(centre, (0, 0.065 * below - 0.015)), color=ink, weight="bold"
        )
        captions[name].set(position=centre - (0, 0.155), color=ink)
        for kind in sorted(noise.get((name, name), ())):
            corner = (1 if kind == "jumps" else -1, 1)
            _badge(ax, centre + corner * (box / 2 - 0.14), kind)
    for ends, line in layout.arrows.items():
        ink = style.INK if all(ends) else style.GREY
        _arrow(ax, line, ink, 1.5 if all(ends) else 1.1)
        rates[ends].set(position=layout.labels[ends], color=ink)
        kinds = sorted(noise.get(ends, ()), reverse=True)
        middle = line[len(line) // 2]
        along = (line[-1] - line[0]) / np.hypot(*(line[-1] - line[0]))
        for i, kind in enumerate(kinds):
            _badge(ax, middle + along * (i - (len(kinds) - 1) / 2) * (_BADGE + 0.03), kind)

    areas = [(c, box) for c in layout.boxes.values()]
    areas += [(centre, sizes[ends]) for ends, centre in layout.labels.items()]
    points = np.vstack(
        [*layout.arrows.values(), *(c + s * k for c, s in areas for k in (-0.5, 0.5))]
    )
    low, high = points.min(axis=0), points.max(axis=0)
    keys = ["infected"] * bool(model.infected)
    keys += [kind for kind in _GLYPHS if any(kind in kinds for kinds in noise.values())]
    if keys:
        low[1] -= 0.4
        high[0] = max(high[0], _key(ax, low + 0.1, keys, model))
    for sentence in typeset.sharing(drivers):
        note = _text(ax, style.literal(textwrap.fill(sentence, 80)), 8.5)
        width, height = _size(note)
        note.set(position=(low[0], low[1] - 0.1), ha="left", va="top", color=_NOISE)
        low[1] -= height + 0.1
        high[0] = max(high[0], low[0] + width)
    if title:
        heading = _text(ax, title, 10.5)
        heading.set(position=(low[0], high[1] + 0.2), ha="left", weight="bold")
        high = np.array([max(high[0], low[0] + _size(heading)[0]), high[1] + 0.3])
    low, high = low - 0.12, high + 0.12
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    figure.set_size_inches(*(high - low))
    figure.set_dpi(figure.dpi * min(1, 12 / max(high - low)))
    figure.description = "Flow diagram: " + ", ".join(terms[0].name for terms in flows.values())
    return figure


def _place_of(term: Term, model: Model) -> Ends:
    """The arrow that a term of noise acts on, or (X, X) for the box of X."""
    ends = (term.source, term.target)
    if all(ends):
        known = {(flow.source, flow.target) for flow in model.transfers}
        return ends[::-1] if ends not in known and ends[::-1] in known else ends
    return (term.source or term.target, term.source or term.target)


def _text(ax: Axes, words: str, size: float) -> Text:
    return ax.text(0, 0, words, size=size, ha="center", va="center", color=style.INK, zorder=4)


def _size(text: Text) -> Array:
    return np.asarray(text.get_window_extent().size) / text.figure.dpi


def _caption(ax: Axes, meaning: str) -> Text:
    lines = textwrap.wrap(meaning, 15, max_lines=2, placeholder="…")
    return _text(ax, style.literal("\n".join(lines)), 7.5)


def _rate_label(ax: Axes, model: Model, terms: list[Term]) -> Text:
    """The rates of the flows between two ends, with a long sum on several lines."""
    parts = [part for term in terms for part in term.written.as_ordered_terms()]
    joint = "$\n$" if sum(map(sp.count_ops, parts)) > 4 else " "
    first, *rest = (_on_one_line(part, model) for part in parts)
    signed = [text if text.startswith("-") else f"+ {text}" for text in rest]
    text = _text(ax, f"${joint.join([first, *signed])}$", 11)
    text.set_linespacing(1.5)
    try:
        _size(text)
    except ValueError:  # matplotlib typesets only part of LaTeX
        text.set_text("\n+ ".join(map(str, parts)))
    return text


def _on_one_line(rate: sp.Expr, model: Model) -> str:
    """LaTeX for a product, with its constants first and a slash for division."""
    above, below = sp.fraction(rate)
    if rate.could_extract_minus_sign():
        return "-" + _on_one_line(-rate, model)
    states = map(sp.Symbol, (*model.compartments, *model.define))
    factors = [f for f in above.as_independent(*states, as_Add=False) if f != 1] or [above]
    texts = [
        f"({typeset.latex(f, model)})" if f.is_Add else typeset.latex(f, model) for f in factors
    ]
    under = typeset.latex(below, model)
    return " ".join(texts) + ("" if below == 1 else f"/{under}" if below.is_Atom else f"/({under})")


def _box(ax: Axes, centre: Array, size: Array, colour: str, filled: bool) -> str:
    """Draw a box, and return the colour for the text in it."""
    shape = f"round,pad=0,rounding_size={size[1] / 6}"
    x, y = centre - size / 2
    face = colour if filled else style.shade(colour, 0.9)
    ax.add_patch(FancyBboxPatch((x, y), size[0], size[1], shape, fc=face, ec=colour, lw=1.5))
    if not filled:
        return style.shade(colour, -0.4)
    return style.INK if np.dot(to_rgb(colour), (0.3, 0.59, 0.11)) > 0.55 else "white"


def _arrow(ax: Axes, line: Array, ink: str, width: float) -> None:
    tip, length = line[-1], 0.05 + 0.045 * width
    shaft = line[np.hypot(*(line - tip).T) > length]
    way = (tip - shaft[-1]) / np.hypot(*(tip - shaft[-1]))
    base, wing = tip - length * way, 0.38 * length * np.array([-way[1], way[0]])
    ax.plot(*np.vstack([shaft, base]).T, color=ink, lw=width, gid="arrow")
    ax.add_patch(Polygon([tip, base + wing, base - wing], color=ink, lw=0))


def _badge(ax: Axes, centre: Array, kind: str) -> None:
    ax.plot(*centre, "o", ms=72 * _BADGE, mfc="white", mec=_NOISE, mew=0.9, zorder=5, gid=kind)
    ax.plot(*(centre + _GLYPHS[kind]).T, color=_NOISE, lw=1, zorder=6)


def _key(ax: Axes, at: Array, keys: list[str], model: Model) -> float:
    """Explain the marks in a row from `at`, and return where the row ends."""
    for key in keys:
        if key in _GLYPHS:
            _badge(ax, at, key)
        else:
            _box(ax, at, np.array([0.2, 0.15]), style.colour(model.infected[0]), filled=True)
        text = _text(ax, key if key in _GLYPHS else "filled: carries the infection", 8.5)
        text.set(position=np.add(at, (0.18, 0)), ha="left", color=style.GREY)
        at = np.add(at, (_size(text)[0] + 0.55, 0))
    return float(at[0] - 0.35)
