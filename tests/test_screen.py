import io

import numpy as np
import pytest
from PIL import Image

import epilab as el
from epilab.plots import threshold_map
from epilab.plots.raster import png
from epilab.plots.screen import Screen
from epilab.plots.state_views import Distribution, Phase
from epilab.plots.study import Study
from epilab.plots.time_views import Averages, Extinct, Growth, Paths

# With S held at 1, I is geometric Brownian motion.
MODEL = el.Model(
    ["-> S: mu", "S ->: mu*S", "-> I: beta*S*I", "I ->: gamma*I"],
    infected=["I"],
    noise=[el.WhiteNoise({"I": "sigma*I"})],
)
SCENARIO = el.Scenario(
    MODEL, {"mu": 1, "beta": 0.3, "gamma": 0.2, "sigma": 0.2}, {"S": 1, "I": 1}, 20
)
GRID = {"beta": np.linspace(0.05, 0.8, 21), "sigma": np.linspace(0, 1, 21)}
MAP = (threshold_map.ThresholdMap, {"grid": GRID})
CHOICES = [*((kind, {}) for kind in (Paths, Growth, Averages, Extinct, Phase, Distribution)), MAP]


def study(scenario=SCENARIO, **params):
    scenario = scenario.replace(params=params)
    return Study(scenario, el.simulate(scenario, paths=50, seed=1, points=41), quick=True)


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)


def labels(screen):
    return [text.get_text() for text in screen.figure.legends[0].get_texts()]


def test_png_loses_nothing():
    noise = np.random.default_rng(1).integers(0, 256, (7, 5, 3), dtype=np.uint8)
    assert (pixels(png(Image.fromarray(noise))) == noise).all()


@pytest.mark.parametrize("choice", CHOICES, ids=lambda choice: choice[0].__name__)
def test_a_ghost_comes_with_a_key_stays_put_and_goes(choice):
    now, then = study(), study(SCENARIO.replace(t_end=40), beta=0.1)
    screen = Screen([choice], now)
    screen.draw(then, then)
    kept = [artist.get_path().vertices.copy() for artist in screen.views[0].ghost]
    haunted = screen.draw(now, then)
    assert kept
    for artist, before in zip(screen.views[0].ghost, kept, strict=True):
        np.testing.assert_array_equal(artist.get_path().vertices, before)
    assert "pinned run" in labels(screen)
    assert "pinned" in screen.describe()
    assert screen.draw(now) != haunted
    assert "pinned run" not in labels(screen)


def test_a_ghost_of_another_model_is_drawn_where_it_has_the_compartment():
    other = el.Scenario(el.Model(["I ->: k*I"], infected=["I"]), {"k": 0.1}, {"I": 500}, 5)
    screen = Screen([(Paths, {"compartments": "I"}), (Phase, {}), MAP], study())
    screen.draw(study(), study(other))
    assert [bool(view.ghost) for view in screen.views] == [True, False, False]
    assert screen.views[0].ax.get_ylim()[1] > 500
    assert screen.views[0].ax.get_xlim() == (0, 20)


def test_kept_layers_leave_no_trace_of_earlier_limits():
    used, fresh = (Screen(CHOICES[:2], study()) for _ in range(2))
    used.draw(study(beta=5))
    assert used.draw(study()) == fresh.draw(study())


def test_large_type_keeps_the_size_and_a_saved_picture_is_the_one_shown():
    small, large = (Screen(CHOICES[:3], study(), large=large) for large in (False, True))
    shown = pixels(large.draw(study()))
    assert shown.shape == pixels(small.draw(study())).shape
    saved = pixels(large.save("png"))
    coloured = np.ptp(shown, axis=2) > 60  # the data, and not the lettering
    assert (np.abs(saved - shown).max(axis=2)[coloured] < 10).mean() > 0.9
    assert large.save("pdf").startswith(b"%PDF")
    assert b"<svg" in large.save("svg")
    with pytest.raises(el.EpilabError, match="svg"):
        large.save("gif")


def test_the_description_gives_the_numbers_or_the_excuse():
    calm = study(sigma=0)
    screen = Screen([(Paths, {"compartments": "I"}), (Distribution, {"time": 15})], calm)
    screen.draw(calm)
    assert "I goes from 1 to 7.39 at t = 20" in screen.describe()  # exp(0.1 * 20)
    screen.draw(study(SCENARIO.replace(t_end=10)))
    assert "time must lie between 0 and the horizon 10" in screen.describe()


def test_a_live_map_is_coarse_and_is_kept_while_its_own_parameters_move(monkeypatch):
    made = []
    monkeypatch.setattr(threshold_map, "Study", lambda s, **k: made.append(s) or Study(s, **k))
    screen = Screen([MAP], study())
    screen.draw(study())
    count = len(made)
    assert 0 < count < 100
    screen.draw(study(beta=0.5, sigma=0.7))
    assert len(made) == count
    screen.draw(study(gamma=0.3))
    assert len(made) == 2 * count
