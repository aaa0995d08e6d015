"""What a learner has solved on each sheet, and what to do next."""

import html
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from epilab.course import record
from epilab.course.check import sheet, sheet_names
from epilab.sheets import NOTEBOOKS, lesson_number

_LOOKS = {
    "solved": ("✓", "0,158,115"),
    "tried": ("✗", "213,94,0"),
    "not tried": ("○", "128,128,128"),
}
_KEY = " · ".join(f"{mark} {state}" for state, (mark, _) in _LOOKS.items())


@dataclass(frozen=True)
class Progress:
    """`sheets` gives each exercise's state, sheet by sheet: "solved", "tried" or "not tried".

    `next` is the exercise to do next, or None when all are solved.
    """

    sheets: Mapping[str, Mapping[str, str]]
    next: str | None
    warning: str = ""

    def __repr__(self) -> str:
        rows = [
            f"{_title(name):<48}{_count(states):>8}  "
            + " ".join(_LOOKS[state][0] for state in states.values())
            for name, states in self.sheets.items()
        ]
        return "\n".join([self._total(), self._advice(), *rows, _KEY, self.warning]).strip()

    def _repr_html_(self) -> str:
        left = '<td style="text-align:left">'
        rows = "".join(
            f"<tr>{left}{_link(name)}</td><td>{_count(states)}</td>"
            f"{left}{' '.join(map(_chip, states, states.values()))}</td></tr>"
            for name, states in self.sheets.items()
        )
        warning = f"<p><b>{html.escape(self.warning)}</b></p>" if self.warning else ""
        return (
            f"{warning}<p><b>{self._total()}</b> {html.escape(self._advice())}</p>"
            f'<table style="margin-left:0;table-layout:auto">{rows}</table><p>{_KEY}</p>'
        )

    def _total(self) -> str:
        states = {each: state for own in self.sheets.values() for each, state in own.items()}
        return f"You have solved {_count(states)} exercises."

    def _advice(self) -> str:
        if self.next is None:
            return "What remains is the open question at the end of each sheet."
        name, _, number = self.next.rpartition("-")
        advice = f"Next: exercise {number} of sheet {_title(name)}."
        if self.sheets[name][self.next] == "tried":
            advice += f' Stuck? Try el.hint("{self.next}").'
        return advice


def progress() -> Progress:
    """Show which exercises you have solved on each sheet, and what to do next.

    `el.check` keeps the record, in a small file on your computer. The environment variable
    EPILAB_PROGRESS names another file, or is "off" to keep none.

    >>> el.progress().sheets["tesfay"]["tesfay-2"] in ("solved", "tried", "not tried")
    True
    """
    states, warning = record.recall()
    sheets = {
        name: {each: states.get(each, "not tried") for each in sheet(name, extras=True)}
        for name in dict.fromkeys([*NOTEBOOKS, *sheet_names()])
    }
    # Finish the sheet that was last worked on, go on to the later ones, and then go back.
    names = list(sheets)
    worked = [name for each in states if (name := each.rpartition("-")[0]) in sheets]
    start = names.index(worked[-1]) if worked else 0
    ahead = (pair for name in names[start:] + names[:start] for pair in sheets[name].items())
    return Progress(sheets, next((i for i, state in ahead if state != "solved"), None), warning)


def _count(states: Mapping[str, str]) -> str:
    return f"{list(states.values()).count('solved')} of {len(states)}"


def _title(name: str) -> str:
    if name not in NOTEBOOKS:  # a lecturer's own sheet
        return name
    file, title = NOTEBOOKS[name]
    return f"{lesson_number(file)} · {title}"


def _link(name: str) -> str:
    """The sheet's title, as a link if its notebook is near."""
    for folder in ("", "exercises/", "../exercises/") if name in NOTEBOOKS else ():
        if Path(address := f"{folder}{NOTEBOOKS[name][0]}.ipynb").exists():
            return f'<a href="{address}">{html.escape(_title(name))}</a>'
    return html.escape(_title(name))


def _chip(exercise: str, state: str) -> str:
    mark, colour = _LOOKS[state]
    style = (
        "display:inline-block;padding:1px 6px;border-radius:4px;white-space:nowrap;"
        f"background-color:rgba({colour},{0.08 if state == 'not tried' else 0.25})"
    )
    number = exercise.rpartition("-")[2]
    return f'<span title="{exercise}: {state}" style="{style}">{mark} {number}</span>'
