"""Views with time along the bottom: the paths and their averages."""

from dataclasses import replace

from epilab.model.typeset import symbol
from epilab.plots import parts, style
from epilab.plots.compartments import Names, chosen
from epilab.plots.panel import Line, Mark, Panel, Rule
from epilab.plots.study import Study


def paths(
    study: Study,
    compartments: Names = None,
    log: bool = False,
    samples: int | None = None,
    band: float | None = 0.9,
    centre: str | None = "median",
    deterministic: bool = True,
    series: tuple[str, str] | None = None,
    title: str | None = None,
) -> Panel:
    """Sample paths, their band and their centre, beside the path without noise.

    series: a label and a colour, for one run among several on the same axes.
    """
    run, model = study.run, study.model
    names = chosen(model, compartments, model.compartments)
    several = len(names) > 1
    samples = (1 if several else 3) if samples is None else samples
    colours = {name: series[1] if series else style.colour(name) for name in names}
    fans = [
        parts.fan(run.t, run[name], symbol(name), colours[name], samples, band, centre)
        for name in names
    ]
    if series:
        marks = parts.layered(parts.labelled(one, series[0]) for one in fans)
    elif several:
        marks = parts.layered(map(parts.labelled, fans, map(symbol, names)))
        marks += parts.legend_in_ink(fans[0])
    else:
        marks = parts.layered(fans)
    heights = [one.heights for one in fans]
    if deterministic and (quiet := study.deterministic) is not None:
        dashed = Line(parts.NOWHERE, parts.NOWHERE, colour=style.INK, width=1.3, dash="dashed")
        marks += [replace(dashed, legend="no noise")] * several
        for name in names:
            curve = replace(dashed, x=quiet.t, y=quiet[name][0], name=f"{symbol(name)}, no noise")
            darker = style.shade(colours[name], -0.4)
            marks.append(
                replace(curve, colour=darker) if several else replace(curve, legend="no noise")
            )
            heights.append(curve.y)
    words = "" if series else "a rate changes"
    marks += [
        Rule("x", time, colour=style.GREY, width=0.9, dash="dotted", legend=words)
        for time in study.scenario.phases[1:]
    ]
    usual = ", ".join(map(symbol, names)) + (", log scale" if log else " over time")
    ends = (
        f"{symbol(name)} goes from {style.number(run[name][0, 0])} "
        f"to {parts.spread(run[name][:, -1])}"
        for name in names
    )
    return Panel(
        usual if title is None else title,
        parts.time_axis(study),
        parts.axis_holding(style.label(model, *names), 0, *heights, log=log),
        tuple(marks),
        f"{'; '.join(ends)} {parts.at_the_end(study)}",
    )


def averages(
    study: Study,
    compartments: Names = None,
    after: float = 0,
    samples: int = 0,
    title: str | None = None,
) -> Panel:
    """Running time averages, against the limits that theory gives them."""
    run, model = study.run, study.model
    names = chosen(model, compartments, model.compartments)
    fans, ends = {}, []
    for name in names:
        values, words = run.running_average(name, after=after), f"⟨{symbol(name)}⟩"
        t = run.t[-values.shape[1] :]
        fans[name] = parts.fan(t, values, words, style.colour(name), samples)
        ends.append(f"{symbol(name)} averages {parts.spread(values[:, -1])}")
    marks: list[Mark] = []
    centres: list[Mark] = []
    # Where two averages agree, the infected show as a thin line on a thick one.
    for name in sorted(names, key=lambda name: name in model.infected):
        # In the explorer it shares an entry with the compartment's paths.
        words = symbol(name) if study.quick else f"⟨{symbol(name)}⟩"
        *others, centre = parts.labelled(fans[name], words).marks
        assert isinstance(centre, Line)
        marks += others
        centres.append(replace(centre, width=1.9 if name in model.infected else 3.4))
    marks += centres + parts.legend_in_ink(fans[names[0]])[:1]
    limits = {
        name: study.predicted_averages[name] for name in names if name in study.predicted_averages
    }
    marks += [
        Rule(
            "y",
            limit,
            colour=style.INK,
            width=1.1,
            dash="dash-dot",
            legend="predicted limit",
            name=f"limit of ⟨{symbol(name)}⟩",
        )
        for name, limit in limits.items()
    ]
    lines = ["no limit from theory"] if study.quick and not study.predicted_averages else []
    heights = [0, *limits.values(), *(one.heights for one in fans.values())]
    return Panel(
        "Average so far" if title is None else title,
        parts.time_axis(study),
        parts.axis_holding(style.label(model, *names), *heights, headroom=0.085 * len(lines)),
        (*marks, *parts.note(lines, style.GREY)),
        f"{'; '.join(ends)} {parts.at_the_end(study)}",
    )
