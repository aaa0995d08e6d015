"""The explorer's controls, and the scenario that they stand for."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets as widgets

from epilab.errors import EpilabError, unknown, whole
from epilab.model.scenario import Scenario
from epilab.widgets import download, ranges
from epilab.widgets.knob import Knob
from epilab.widgets.ranges import Range, Sliders
from epilab.widgets.settings import HORIZON, PATHS, Setting, is_time, settings, with_settings
from epilab.widgets.view_menu import OVERVIEW, ViewMenu


class Controls:
    """A preset, and what the user has changed since. One action calls `changed` once."""

    def __init__(
        self,
        presets: Mapping[str, Scenario],
        first: str,
        sliders: Sliders,
        menu: ViewMenu,
        paths: int,
        seed: int,
        method: str,
    ) -> None:
        known = dict.fromkeys(name for p in presets.values() for name in (*p.params, *settings(p)))
        for name in ranges.read_sliders(sliders, presets[first].model):
            if name not in known:
                raise unknown("parameter", name, known)
        self.changed: Callable[[], None] = lambda: None
        self._presets, self._wanted, self._first_paths = presets, sliders, paths
        self._loading = False
        self._preset_error: EpilabError | None = None
        self._first_seed = self.seed = seed
        self._first_method = method
        self.values: dict[str, float] = {}
        self.knobs: dict[str, Knob] = {}

        self.menu, self.view = menu, menu.view
        self.preset = widgets.Dropdown(options=list(presets), value=first, description="Scenario")
        self.white_noise = widgets.Checkbox(description="White noise", indent=False)
        self.jumps = widgets.Checkbox(description="Jumps", indent=False)
        self.switching = widgets.Checkbox(description="Switching", indent=False)
        self.whole_people = widgets.Checkbox(description="Whole people", indent=False)
        self.new_seed = widgets.Button(description="New seed", tooltip="Draw other random paths")
        self.reset = widgets.Button(description="Reset", tooltip="Go back to the scenario's values")
        self.more = _toggle("More", "sliders", "All the settings, by group")
        self.pin = _toggle("Pin", "thumb-tack", "Keep this run in the picture, for comparison")
        self.show_code = _toggle("Show code", "code", "Python that reproduces this run")
        self.show_code.add_class("epilab-show-code")
        self.large = _toggle("Large type", "text-height", "For a projector")
        self.save = {
            kind: widgets.Button(
                description=kind.upper(),
                icon="download",
                tooltip=f"Save the {'paths' if kind == 'csv' else 'picture'} as {kind.upper()}",
            ).add_class("epilab-save")
            for kind in download.TYPES
        }
        self.group = widgets.ToggleButtons().add_class("epilab-groups")
        self.toolbar = widgets.HBox().add_class("epilab-toolbar").add_class("epilab-top")
        tools = [self.more, self.pin, self.show_code, self.large, *self.save.values()]
        self.footer = widgets.HBox(tools).add_class("epilab-toolbar")
        self.view_options = widgets.HBox().add_class("epilab-toolbar").add_class("epilab-options")
        self.overview_options = widgets.HBox().add_class("epilab-toolbar")
        self.in_view = widgets.Box().add_class("epilab-knobs")
        self.in_group = widgets.Box().add_class("epilab-knobs")
        self.folded = widgets.VBox().add_class("epilab-folded")
        self._load()

        menu.changed = self._report
        self.preset.observe(lambda _: self._load_and_report(), "value")
        for control in (self.white_noise, self.jumps, self.whole_people):
            control.observe(self._choose_chance, "value")
        for control in (self.switching, self.large):
            control.observe(self._report, "value")
        for control in (self.more, self.group):
            control.observe(lambda _: None if self._loading else self._arrange(), "value")
        self.new_seed.on_click(self._draw_seed)
        self.reset.on_click(self._reset)

    def scenario(self) -> Scenario:
        """What the controls say. An EpilabError tells why the model forbids it, if it does."""
        if self._preset_error:
            raise self._preset_error
        scenario = with_settings(
            self._base, self.values, white_noise=self.white_noise.value, jumps=self.jumps.value
        )
        held = scenario.regimes and not self.switching.value
        return scenario.replace(regimes=None) if held else scenario

    @property
    def method(self) -> str:
        """The method of simulation."""
        if self.whole_people.value:
            return "gillespie"
        return "positive" if self._first_method == "gillespie" else self._first_method

    @property
    def paths(self) -> int:
        """How many paths are asked for."""
        count = float(self.values[PATHS])
        return whole(int(count) if count.is_integer() else count, "The number of paths", 1)

    def knob(self, name: str) -> Knob:
        """The control for a setting. Those that are folded away are made when first needed."""
        if name not in self.values:
            raise unknown("parameter", name, self.values)
        if name not in self.knobs:
            self.knobs[name] = Knob(name, self._set)
            self.knobs[name].whole = name == PATHS
            self._load_knob(name)
        return self.knobs[name]

    def widgets(self) -> list[Any]:
        """Every widget made here, in view or not."""
        own = [part for part in vars(self).values() if isinstance(part, widgets.Widget)]
        return [*own, *(knob.widget for knob in self.knobs.values()), *self.menu.widgets()]

    @property
    def _base(self) -> Scenario:
        return self._presets[self.preset.value]

    def _load(self) -> None:
        base = self._base
        self._settings = settings(base) | {PATHS: Setting(self._first_paths, "", "n", PATHS)}
        self.values = {name: setting.value for name, setting in self._settings.items()}
        self._sliders = {  # a parameter that varies brings the sliders of all its parts
            name: None if is_time(name) and name != wanted else span
            for wanted, span in ranges.read_sliders(self._wanted, base.model).items()
            for name, setting in self._settings.items()
            if wanted in (name, setting.of)
        }
        self._groups = {
            heading: folded
            for heading, names in ranges.groups(base).items()
            if (folded := [name for name in names if name not in self._sliders])
        }
        self._loading = True
        self.whole_people.value = counted = self._first_method == "gillespie"
        self.white_noise.value = base.white_noise and not counted
        self.jumps.value, self.switching.value = base.jumps and not counted, True
        if self.group.options != tuple(self._groups):
            self.group.options = tuple(self._groups)
            self.group.value = next(iter(self._groups), None)
        self._loading = False
        for name in self.knobs.keys() & self.values.keys():
            self._load_knob(name)
        self.in_view.children = [self.knob(n).widget for n in self._sliders]
        self.menu.load(base, list(self._sliders), self._current_span)
        self._arrange()

    def _span(self, name: str) -> Range:
        others = list(self._presets.values())
        return self._sliders.get(name) or ranges.natural_range(name, self._base, others)

    def _current_span(self, name: str) -> Range:
        """A slider's range, as stretched by whatever has been typed."""
        return self.knobs[name].span if name in self.knobs else self._span(name)

    def _load_knob(self, name: str) -> None:
        setting = self._settings[name]
        self.knobs[name].load(setting.symbol, setting.words, self.values[name], self._span(name))

    def _arrange(self) -> None:
        """Show the switches that apply, the group that is unfolded, and the view's options."""
        base, counted = self._base, self.whole_people.value
        kinds = {bool(driver.measure) for driver in base.model.drivers}
        wanted = {
            self.preset: len(self._presets) > 1,
            self.view: True,
            self.white_noise: False in kinds,
            self.jumps: True in kinds,
            self.switching: base.regimes,
            self.whole_people: self._first_method == "gillespie",
            self.menu.log: True,
            self.new_seed: kinds or base.regimes or counted,
            self.reset: True,
        }
        self.toolbar.children = [control for control, shown in wanted.items() if shown]
        more, options = self.more.value, self.menu.controls()
        names = self._groups.get(self.group.value, ()) if more else ()
        folded = more and self.group.value == ranges.RUN and not wanted[self.whole_people]
        self.in_group.children = [self.knob(n).widget for n in names] + [self.whole_people] * folded
        for name, knob in self.knobs.items():
            if name != PATHS:
                knob.whole = counted and name in base.initial
        in_overview = self.view.value == OVERVIEW
        self.view_options.children = [] if in_overview else options
        self.overview_options.children = options if in_overview and more else []
        self.folded.children = [self.group, self.in_group, self.overview_options] if more else []

    def _set(self, name: str, value: float) -> None:
        self.values[name] = value
        if name == HORIZON and 0 < value < math.inf:
            self.menu.set_horizon(value)
        self.changed()

    def _report(self, _: Any = None) -> None:
        if not self._loading:
            self._arrange()
            self.changed()

    def _choose_chance(self, change: Any) -> None:
        """Noise moves fractions of people, so it and whole people switch each other off."""
        if change.new and not self._loading:
            self._loading = True
            if change.owner is self.whole_people:
                self.white_noise.value = self.jumps.value = False
            else:
                self.whole_people.value = False
            self._loading = False
        self._report()

    def _load_and_report(self) -> None:
        self._preset_error = None
        try:
            self._load()
        except EpilabError as error:  # the author's views do not suit this preset's model
            self._preset_error = error
        self.changed()

    def _draw_seed(self, _: Any) -> None:
        self.seed += 1
        self.changed()

    def _reset(self, _: Any) -> None:
        self.seed = self._first_seed
        self._load_and_report()


def _toggle(words: str, icon: str, tooltip: str) -> widgets.ToggleButton:
    return widgets.ToggleButton(description=words, icon=icon, tooltip=tooltip)
