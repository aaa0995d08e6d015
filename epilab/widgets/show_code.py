"""Python that reproduces a run. Every piece of a user's text goes in by `repr`."""

import dataclasses
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from epilab.model.scenario import Scenario
from epilab.model.varying import Schedule
from epilab.simulation.ensemble import Ensemble

WIDTH = 96
_WORDS_ONLY = ("title", "sources", "about")  # these change no path
_OWN_MARKS = "your_marks"


def code_for(run: Ensemble) -> str:
    """Code that needs nothing from the notebook, and leaves the same paths in `run`."""
    scenario = run.scenario
    known = [(_changes(base, scenario), name) for name, base in _published(scenario)]
    if known:
        changes, name = min(known, key=lambda pair: len(repr(pair[0])))
        lines = [f"scenario = {name}"]
        lines += [_call("scenario = scenario.replace", changes)] if changes else []
    else:
        lines = [_call("model = el.Model", _arguments(scenario.model))]
        lines.append(_call("scenario = el.Scenario", _arguments(scenario) | {"model": "model"}))
    size = f"paths={run.paths}, points={len(run.t)}, seed={run.seed}"
    size += f", method={run.method!r}" * (run.method != "positive")
    body = "\n".join([*lines, f"run = el.simulate(scenario, {size})", "el.plot.paths(run)"])
    head = ["import numpy as np"] * ("np." in body) + ["import scipy.stats"] * ("scipy." in body)
    head.append("import epilab as el")
    if f"marks={_OWN_MARKS}" in body:
        head.append(f"# First set {_OWN_MARKS} to your own distribution of the marks.")
    return "\n".join(head) + "\n\n" + body


def _published(scenario: Scenario) -> Iterator[tuple[str, Scenario]]:
    """The scenarios of this model in whichever papers are loaded, each with its name in code."""
    for name, module in list(sys.modules.items()):
        if name.startswith("epilab.papers.") and "._" not in name:
            for key, base in getattr(module, "scenarios", {}).items():
                if base.model == scenario.model:
                    yield f"el{name.removeprefix('epilab')}.scenarios[{key!r}]", base


def _changes(base: Scenario, scenario: Scenario) -> dict[str, str]:
    changes = {}
    for field in dataclasses.fields(scenario):
        old, new = getattr(base, field.name), getattr(scenario, field.name)
        if old != new and field.name not in _WORDS_ONLY:
            if isinstance(new, Mapping):
                new = {key: value for key, value in new.items() if value != old[key]}
            changes[field.name] = _source(new)
    return changes


def _arguments(declared: Any) -> dict[str, str]:
    """The source of each field of a dataclass that is not empty or at its default."""
    arguments = {}
    for field in dataclasses.fields(declared):
        value = getattr(declared, field.name)
        if field.name not in _WORDS_ONLY and value is not field.default:
            source = _source(value)
            if source not in ("{}", "[]"):
                arguments[field.name] = source
    return arguments


def _call(function: str, arguments: Mapping[str, str]) -> str:
    parts = [f"{name}={source}" for name, source in arguments.items()]
    line = f"{function}({', '.join(parts)})"
    return line if len(line) <= WIDTH else "\n    ".join([f"{function}(", *_commas(parts)]) + "\n)"


def _commas(parts: list[str]) -> list[str]:
    return [f"{part}," for part in parts]


def _source(value: Any) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_source(k)}: {_source(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_source, value))}]"
    if isinstance(value, Schedule):
        return f"el.{value!r}"
    if dataclasses.is_dataclass(value):
        parts = [f"{name}={source}" for name, source in _arguments(value).items()]
        return f"el.{type(value).__name__}({', '.join(parts)})"
    return _distribution(value)


def _distribution(marks: Any) -> str:
    import scipy.stats

    family = getattr(marks, "dist", marks)
    name = str(getattr(family, "name", ""))
    if hasattr(marks, "xk"):
        return f"scipy.stats.rv_discrete(values={_source([marks.xk, marks.pk])})"
    if type(getattr(scipy.stats, name, None)) is type(family):
        parts = [*map(_source, getattr(marks, "args", ()))]
        parts += [f"{key}={_source(value)}" for key, value in getattr(marks, "kwds", {}).items()]
        return f"scipy.stats.{name}({', '.join(parts)})"
    if isinstance(marks, scipy.stats.Normal | scipy.stats.Uniform):
        return f"scipy.stats.{marks!r}".replace("StandardNormal", "Normal")
    return _OWN_MARKS
