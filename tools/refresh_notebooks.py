"""Re-run notebooks and save them with small, repeatable outputs.

A student sheet is first derived afresh from its worked one in exercises/solutions.

Jupyter clears a cell's outputs as soon as it is told to run. So in a lesson, a widget's still
picture is moved into a Markdown cell below it, which stays until the live picture hides it.
"""

import argparse
import base64
import io
import os
import re
import sys
import time
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbformat import NotebookNode
from PIL import Image
from student_sheets import student_path, student_sheet

ROOT = Path(__file__).resolve().parent.parent
COURSE = (ROOT / "notebooks", ROOT / "exercises")
WIDGET_VIEW = "application/vnd.jupyter.widget-view+json"
STILL = "Saved picture"  # the title by which epilab/widgets/static/still.css finds one
METADATA = {
    "kernelspec": {"display_name": "Python 3 (ipykernel)", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}
PROGRESS_BAR = re.compile(
    r"\r(?:Simulating|Sweeping|Refereeing|Drawing)[^\r\n]*"
    r"|\r[^\r\n]*\[\d[\d:]+[<,][^\r\n]*\] *|\r *(?=\r)|\r"
)
WARNING = re.compile(r"^.+:\d+: (\w*Warning: .*\n)(?:  .*\n)?", re.MULTILINE)
ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+(?=>)")
COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")


def find_notebooks(*places: Path) -> list[Path]:
    """The notebooks in these folders, at any depth, without Jupyter's hidden checkpoints."""
    return [
        path
        for place in places
        for path in sorted(place.rglob("*.ipynb"))
        if not any(part.startswith(".") for part in path.relative_to(place).parts)
    ]


def shrink_png(encoded: str) -> str:
    """The same picture in 256 colours, if that is smaller. Both are in base 64."""
    original = Image.open(io.BytesIO(base64.b64decode(encoded)))
    picture = original.convert("RGBA")
    if original.mode == "P":
        picture = original
    elif picture.getchannel("A").getextrema() == (255, 255):
        # Unlike the octree, this method leaves a white background exactly white.
        picture = picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE)
    else:
        picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
    buffer = io.BytesIO()
    picture.save(buffer, "PNG", optimize=True)
    return min(encoded, base64.b64encode(buffer.getvalue()).decode(), key=len)


def tidy_output(output: NotebookNode) -> bool:
    """Strip an output of what belongs to one run or one machine. Returns whether to keep it."""
    if output.get("name") == "stderr":
        text = WARNING.sub(r"\1", PROGRESS_BAR.sub("", output.text)).strip()
        output.text = text + "\n"
        return bool(text)
    data = output.get("data", {})
    if "image/png" in data:
        data["image/png"] = shrink_png(data["image/png"])
    if "text/plain" in data:
        data["text/plain"] = ADDRESS.sub("", data["text/plain"])
    return WIDGET_VIEW not in data


def join_streams(outputs: list[NotebookNode]) -> list[NotebookNode]:
    """Join neighbouring pieces of a stream, which the kernel cuts wherever it happens to flush."""
    joined: list[NotebookNode] = []
    for output in outputs:
        if output.output_type == "stream" and joined and joined[-1].get("name") == output.name:
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


def is_still(cell: NotebookNode) -> bool:
    """Whether a cell was made by `with_still`."""
    return "still" in cell.metadata.get("tags", ())


def with_still(cell: NotebookNode) -> list[NotebookNode]:
    """A cell, and after it a Markdown cell that takes over its widget's still picture, if any."""
    data = [output.get("data", {}) for output in cell.get("outputs", ())]
    if len(data) < 2 or "image/png" not in data[-1]:
        return [cell]
    if 'class="epilab-rule"' not in data[-2].get("text/html", ""):
        return [cell]
    picture = cell.outputs.pop()
    words = " ".join(picture.metadata["image/png"]["alt"].split())
    words = re.sub(r"[\\\[\]$*_`]", "", words).replace(">", "exceeds").replace("<", "is below")
    still = nbformat.v4.new_markdown_cell(
        f'![{words}](attachment:still.png "{STILL}")',
        id=f"{cell.id[:58]}-still",
        attachments={"still.png": {"image/png": picture.data["image/png"]}},
        metadata={"tags": ["still"], "editable": False},
    )
    if "slideshow" in cell.metadata:
        kind = cell.metadata.slideshow.get("slide_type")
        still.metadata.slideshow = {"slide_type": kind if kind in ("skip", "notes") else "-"}
    return [cell, still]


def refresh(path: Path) -> None:
    """Run a notebook in this Python and save it. If anything fails, the file is untouched."""
    worked = path.parent / "solutions" / path.name
    notebook = student_sheet(worked) if worked.exists() else nbformat.read(path, as_version=4)
    own_metadata = {k: v for k, v in notebook.metadata.items() if k not in ("widgets", "signature")}
    client = NotebookClient(
        notebook,
        extra_arguments=["--log-level=ERROR"],
        record_timing=False,
        store_widget_state=False,
        resources={"metadata": {"path": str(path.parent)}},
    )
    # nbclient would mimic a browser, and hide what `interact` draws inside its widget. Without
    # that, the first picture is saved as the cell's own output, which is also what nbval sees.
    client.widget_registry = {}
    # With no folders to search, the only kernel is this interpreter's.
    client.km = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    client.execute(env=os.environ | {"EPILAB_PROGRESS": "off"})

    notebook.metadata = nbformat.from_dict(own_metadata | METADATA)
    for cell in notebook.cells:
        for key in ("collapsed", "execution", "trusted"):
            cell.metadata.pop(key, None)
        if cell.cell_type == "code":
            cell.outputs = join_streams(list(filter(tidy_output, join_streams(cell.outputs))))
    if path.resolve().parent.name == "notebooks":
        notebook.cells = [
            part for cell in notebook.cells if not is_still(cell) for part in with_still(cell)
        ]
    draft = path.with_name(f".{path.name}.tmp")
    draft.write_text(nbformat.writes(notebook) + "\n", encoding="utf-8", newline="\n")
    draft.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="files or folders (default: all)")
    named = parser.parse_args().notebooks
    paths = [] if named else find_notebooks(*COURSE)
    for place in named:
        if not place.exists():
            parser.error(f"{place} does not exist")
        paths += find_notebooks(place) if place.is_dir() else [place]

    paths += [student_path(p.resolve()) for p in paths if p.resolve().parent.name == "solutions"]
    paths = list({path.resolve(): path for path in paths}.values())

    failures = 0
    for path in paths:
        started = time.perf_counter()
        try:
            refresh(path)
        except (CellExecutionError, OSError, RuntimeError, ValueError) as error:
            failures += 1
            cause = COLOUR_CODE.sub("", str(error))
            print(f"{path} failed, and is left as it was.\n{cause}", file=sys.stderr)
        else:
            seconds, size = time.perf_counter() - started, path.stat().st_size / 1000
            print(f"{seconds:6.1f} s {size:6.0f} kB  {path}", flush=True)
    if failures:
        sys.exit(f"{failures} of {len(paths)} notebooks failed.")


if __name__ == "__main__":
    main()
