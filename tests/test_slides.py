"""How a lesson becomes slides. website/test_site.py looks at the built decks in a browser."""

import re
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output

LESSONS = sorted(Path(__file__).parent.parent.glob("notebooks/*.ipynb"))
each_lesson = pytest.mark.parametrize("path", LESSONS, ids=lambda path: path.stem)


@pytest.fixture
def slides():
    for module in ("bs4", "mdit_py_plugins"):
        pytest.importorskip(module, reason="`python start.py site` installs the site's tools.")
    from website.slides import slides

    return slides


@each_lesson
def test_every_cell_has_its_place_in_the_slides(path):
    cells = nbformat.read(path, as_version=4).cells
    types = [cell.metadata.get("slideshow", {}).get("slide_type") for cell in cells]
    assert set(types) <= {"slide", "subslide", "fragment", "-", "notes", "skip"}
    assert types.count("slide") >= 3


def test_one_thing_goes_to_a_slide_and_prose_to_its_notes(slides):
    option = "<details><summary>Up</summary>\n\n**No.**\n\n</details>\n"
    picture = new_output("display_data", {"image/png": "AAAA"})
    made = slides(
        [
            new_markdown_cell(
                "## Drag\n\nAn aside. So it follows\n\n$$a < b$$\n\n> **Theorem.** So."
            ),
            new_markdown_cell(f"**Predict.** Which way?\n\n{option}{option}"),
            new_code_cell("draw()", outputs=[picture]),
            new_markdown_cell("It falls."),
            new_markdown_cell("> Hidden", metadata={"slideshow": {"slide_type": "skip"}}),
        ]
    )
    assert [slide.kind for slide in made] == ["equations", "theorem", "question", "figure"]
    equation, _, question, figure = ("".join(slide.body) for slide in made)
    assert r"\[a &lt; b\]" in equation
    assert "So it follows" in equation
    assert "An aside" not in equation
    assert "An aside" in made[0].notes[0]
    assert "Which way?" in question
    assert question.count("<details") == 2
    assert "It falls" not in figure
    assert "It falls" in made[3].notes[0]


@each_lesson
def test_no_theorem_question_or_explorer_is_lost(slides, path):
    from website.course import read

    cells = nbformat.read(path, as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    prose = "\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    made = slides(read(path).cells)
    shown = "".join(piece for slide in made for piece in slide.body)
    notes = "".join(piece for slide in made for piece in slide.notes)
    assert shown.count("<iframe") == code.count("el.explore(")
    # The answers of a "Try these" go with their steps, into the lecturer's notes.
    assert shown.count("<summary>") + notes.count("<summary>Answer<") == prose.count("<summary>")
    for name in re.findall(r"> \*\*(Theorem[ \d.]*)", prose):
        assert f"<strong>{name}" in shown
