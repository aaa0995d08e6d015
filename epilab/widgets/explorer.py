"""A scenario under the hand: controls, a picture that follows them, and a verdict."""

import html
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from epilab.errors import EpilabError, unknown, whole
from epilab.model.declaration import as_mapping
from epilab.model.scenario import Scenario, as_scenario
from epilab.plots import style
from epilab.plots.figure import DRAWING
from epilab.plots.screen import Screen, still
from epilab.plots.settings import settings
from epilab.plots.study import Study
from epilab.plots.verdict import verdict
from epilab.plots.view import Names
from epilab.simulation.ensemble import Ensemble
from epilab.simulation.simulate import METHODS, simulate
from epilab.widgets import lifetime
from epilab.widgets.controls import Controls
from epilab.widgets.download import link
from epilab.widgets.live import Live, collecting_cautions
from epilab.widgets.ranges import Sliders
from epilab.widgets.show_code import code_for
from epilab.widgets.stylesheet import STYLESHEET, WAITING
from epilab.widgets.view_menu import ViewMenu, Views

MAX_WORK = 200_000_000  # path-steps in one update: a few seconds


def explore(
    scenario: Scenario,
    *,
    sliders: Sliders = None,
    presets: Mapping[str, Scenario] | None = None,
    views: Views | None = None,
    compartments: Names = None,
    note: Callable[[Scenario], str] | None = None,
    paths: int = 200,
    points: int = 201,
    seed: int = 1,
    method: str = "positive",
) -> "Explorer":
    """Sliders for a scenario, with an ensemble and the theory's verdict that follow them.

    sliders: the few in view, as ["beta", "sigma"] or {"beta": (0, 1), "sigma": None}. A
        compartment's name sets its start, and "t_end" the horizon. The rest are under "More".
        A positive range of two decades or more, such as (0.001, 1), is logarithmic. A parameter
        with a schedule or regimes brings a slider for each of its values and times.
    presets: {label: scenario}, for a menu. The scenarios may have different models.
    views: up to three of "paths", "growth", "averages", "phase", "distribution", "extinct" and
        "threshold_map". A view takes the options of its function in `el.plot`, as in
        ["growth", ("paths", {"log": True}), ("threshold_map", {"grid": {...}})].
    compartments: those in the paths (by default the infected) and the averages (by default all).
    note: a function of the current scenario, whose plain text is shown under the verdict.
    paths, points, seed, method: as for `el.simulate`. With "gillespie", the explorer starts with
        whole people, and white noise and jumps off.

    The explorer's `scenario` and `run` are those in its picture.
    """
    scenario = as_scenario(scenario)
    menu = {str(label): as_scenario(s) for label, s in as_mapping(presets, "presets").items()}
    first = next((label for label, preset in menu.items() if preset == scenario), None)
    if first is None:
        first = scenario.title if scenario.title and scenario.title not in menu else "As given"
        menu = {first: scenario, **{label: s for label, s in menu.items() if label != first}}
    if note is not None and not callable(note):
        raise EpilabError(
            "note must be a function of the scenario, such as lambda s: f'{s.t_end}'."
        )
    paths, points, seed = (
        whole(paths, "paths", 1),
        whole(points, "points", 2),
        whole(seed, "seed", 0),
    )
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    controls = Controls(menu, first, sliders, ViewMenu(views, compartments), paths, seed, method)
    return Explorer(controls, note, points)


class Explorer(Live):
    """What `explore` returns. `scenario` and `run` are those in the picture."""

    def __init__(
        self, controls: Controls, note: Callable[[Scenario], str] | None, points: int
    ) -> None:
        super().__init__()
        self.controls, self._note, self._points = controls, note, points
        self._screen: tuple[object, Screen] | None = None
        self._shown: tuple[object, Study, list[str]] | None = None
        self._pinned: Study | None = None
        self.picture = widgets.Image(format="png").add_class("epilab-picture")
        self.description = widgets.HTML().add_class("epilab-description")
        self.verdict = widgets.HTML(WAITING).add_class("epilab-verdict")
        self.download = widgets.HTML().add_class("epilab-download")
        self.code = widgets.HTML().add_class("epilab-code")
        # Whatever comes and goes is below the sliders, so that none moves from under the hand.
        parts = [controls.toolbar, self.picture, self.description, controls.view_options]
        parts += [controls.in_view, self.verdict, controls.footer, controls.folded]
        parts += [self.message, self.download, self.code]
        parts.append(widgets.HTML(STYLESHEET).add_class("epilab-style"))
        self.widget.add_class("epilab-waiting").children = parts

        controls.changed = self._update
        controls.pin.observe(lambda _: self._pin(), "value")
        controls.show_code.observe(lambda _: self._show_code(), "value")
        for button in controls.save.values():
            button.on_click(lambda button: self._offer(button.description.lower()))
        # In a notebook the first picture waits until the widget is there to say that it is coming.
        if not lifetime.close_with_cell(self.close):
            self._draw()

    @property
    def scenario(self) -> Scenario:
        """The scenario in the picture."""
        return self._study.scenario

    @property
    def run(self) -> Ensemble:
        """The paths in the picture."""
        return self._study.run

    def close(self) -> None:
        """Free the widgets and the figure. `scenario` and `run` remain."""
        self._screen = self._pinned = None
        lifetime.close(self.widget, *self.controls.widgets())

    @property
    def _study(self) -> Study:
        if self._shown is None:
            self._draw()
        assert self._shown is not None
        return self._shown[1]

    def explain(self, error: EpilabError) -> str:
        """The error, and what became of the picture."""
        kept = " The picture shows the last settings that worked." * bool(self._shown)
        return super().explain(error) + kept

    def _update(self) -> None:
        with self.reporting():
            self._draw()

    def _draw(self) -> None:
        scenario, seed, method = self.controls.scenario(), self.controls.seed, self.controls.method
        random = scenario.drivers or scenario.regimes or method == "gillespie"
        paths = self.controls.paths if random else 1
        inputs = (scenario, paths, seed, method)
        with collecting_cautions() as raised:
            if self._shown and self._shown[0] == inputs:  # only the view has changed
                _, study, cautions = self._shown
            else:
                run = simulate(
                    scenario,
                    paths=paths,
                    points=self._points,
                    seed=seed,
                    method=method,
                    progress=False,
                    max_work=MAX_WORK,
                )
                study, cautions = Study(scenario, run, quick=True), []
            notes, said = self._read_note(scenario), verdict(study)
            notes = [*said.caveats, *notes]
            screen = self._screen_for(study)
            ghost = self._pinned if self._pinned and self._pinned.model == study.model else None
            png, described = screen.draw(study, ghost=ghost), screen.describe()
        cautions = list(dict.fromkeys(cautions + raised))
        self._shown, self._said, self._lines = (inputs, study, cautions), said, notes + cautions
        self.picture.value = png
        self.description.value = html.escape(described)
        lines = [html.escape(line) for line in notes + self._about_pin(study)]
        heads = html.escape(said.numbers), said.conclusion and f"<b>{said.conclusion}</b>"
        if any(heads):
            lines.insert(0, "  ·  ".join(filter(None, heads)))
        self.verdict.value = "".join(
            f'<p style="border-color:{said.colour}">{x}</p>' for x in lines
        )
        self.succeed(*cautions)
        self.download.value = ""
        self._show_code()
        self.widget.remove_class("epilab-waiting")
        large = self.controls.large.value
        (self.widget.add_class if large else self.widget.remove_class)("epilab-large")

    def _read_note(self, scenario: Scenario) -> list[str]:
        """The note's lines. Where theory has nothing to say, the picture is still worth seeing."""
        try:
            return str(self._note(scenario) or "").splitlines() if self._note else []
        except EpilabError as error:
            return [str(error)]
        except ArithmeticError as error:  # a formula at the end of a slider, such as 1/0
            return [f"The note has no value at these settings: {error}."]

    def _screen_for(self, study: Study) -> Screen:
        """The screen in use, or a new one if the model or the choice of views has changed."""
        choices, large = self.controls.menu.choices(), self.controls.large.value
        scenario = study.scenario
        kind = study.whole_people, bool(scenario.regimes), len(scenario.phases) > 1
        key = (study.model, repr(choices), large, kind)
        if self._screen is None or self._screen[0] != key:
            self._screen = key, Screen(choices, study, large=large)
        return self._screen[1]

    def _pin(self) -> None:
        self._pinned = self._shown[1] if self._shown and self.controls.pin.value else None
        self._update()

    def _about_pin(self, study: Study) -> list[str]:
        """How the pinned run differs from the current one."""
        if self._pinned is None:
            return []
        if self._pinned.model != study.model:
            return ["The pinned run is of another model, so it is not drawn."]
        then, now = self._pinned.scenario, study.scenario
        current = settings(now)
        parts = [
            f"{setting.symbol} = {style.number(setting.value, 6)}"
            for name, setting in settings(then).items()
            if setting != current.get(name)
        ]
        parts += [
            f"{switch.replace('_', ' ')} {'on' if getattr(then, switch) else 'off'}"
            for switch in ("white_noise", "jumps")
            if getattr(then, switch) != getattr(now, switch)
        ]
        if self._pinned.whole_people != study.whole_people:
            parts.append(f"whole people {'on' if self._pinned.whole_people else 'off'}")
        if self._pinned.run.seed != study.run.seed:
            parts.append("another seed")
        return [f"Pinned, and drawn faintly: {', '.join(parts) or 'the same settings'}."]

    def _show_code(self) -> None:
        wanted = self.controls.show_code.value and self._shown
        self.code.value = f"<pre>{html.escape(code_for(self.run))}</pre>" if wanted else ""

    def _offer(self, kind: str) -> None:
        """Hand the picture, or the run behind it, to the browser as a download."""
        with self.reporting():
            if kind == "csv":
                content = self.run.to_frame().to_csv(index=False).encode()
            elif self._screen and self.error is None:
                with DRAWING:
                    content = self._screen[1].save(kind)
            else:
                self.download.value = "Mend the settings first, then save the picture."
                return
            self.download.value = link(content, self.scenario.title, kind)

    def still(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The picture, with the verdict and the values of the sliders beneath it."""
        scenario = self.scenario
        values = [
            f"{setting.symbol} = {style.number(setting.value, 6)}"
            for name, setting in settings(scenario).items()
            if name in self.controls.knobs and setting.of in scenario.params
        ]
        hint = (
            f"Drawn for {', '.join(values)}. " * bool(values) + "Run the cell to get the sliders."
        )
        with DRAWING:
            data, metadata = still(bytes(self.picture.value), self._said, [*self._lines, hint])
        metadata["image/png"]["alt"] += f" {html.unescape(self.description.value)}"
        return data, metadata
