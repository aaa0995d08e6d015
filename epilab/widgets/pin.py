"""A run that is kept in the picture, for comparison."""

from collections.abc import Sequence

from epilab.plots import style
from epilab.plots.panel import Panel
from epilab.plots.study import Study
from epilab.plots.views import panel_or_excuse, with_pinned
from epilab.widgets.settings import settings
from epilab.widgets.view_list import Choice


class Pin:
    """A pinned study. Its panels are made again only when the choice of views changes."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._views = ""
        self._panels: list[Panel] = []

    def behind(self, panels: list[Panel], study: Study, views: Sequence[Choice]) -> list[Panel]:
        """The panels of `study`, with the pinned run in grey if it is of the same model."""
        if self._study.model != study.model:
            return panels
        if repr(views) != self._views:
            self._panels = [panel_or_excuse(name, self._study, options) for name, options in views]
            self._views = repr(views)
        return [with_pinned(*pair) for pair in zip(panels, self._panels, strict=True)]

    def differences(self, study: Study) -> str:
        """A sentence on how the pinned run differs from `study`."""
        pinned = self._study
        if pinned.model != study.model:
            return "The pinned run is of another model, so it is not drawn."
        then, now = pinned.scenario, study.scenario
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
        if pinned.whole_people != study.whole_people:
            parts.append(f"whole people {'on' if pinned.whole_people else 'off'}")
        if pinned.run.seed != study.run.seed:
            parts.append("another seed")
        return f"Pinned, and drawn faintly: {', '.join(parts) or 'the same settings'}."
