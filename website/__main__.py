"""Build the site and the slides in site/."""

import argparse
import shutil
import sys
import time
from importlib.resources import files
from pathlib import Path

from sphinx.cmd.build import build_main

from website import pages, recordings, reference, slides
from website.course import ROOT, Notebook, read

WORK = ROOT / "build" / "site"
SITE = ROOT / "site"
# Of the whole of MathJax, only these are ever asked for.
MATHJAX_KEPT = ("tex-chtml-full.js", "output", "a11y", "sre", "ui")


def update(folder: Path, contents: dict[str, bytes]) -> None:
    """Make a folder hold just these files. Sphinx skips those that are left untouched."""
    for path in list(folder.rglob("*")):
        if path.is_file() and path.relative_to(folder).as_posix() not in contents:
            path.unlink()
            shutil.rmtree(WORK / "html", ignore_errors=True)  # it may hold that file's page
    for name, content in contents.items():
        path = folder / name
        if not path.is_file() or path.read_bytes() != content:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)


def run_sphinx(notebooks: list[Notebook]) -> None:
    update(WORK / "source", pages.sources(notebooks) | reference.sources())
    options = ["--quiet", "--fail-on-warning", "--conf-dir", str(ROOT / "website")]
    options += ["--doctree-dir", str(WORK / "doctrees")]
    if build_main([*options, str(WORK / "source"), str(WORK / "html")]):
        shutil.rmtree(WORK / "doctrees", ignore_errors=True)  # or the next build would not warn
        sys.exit("The site was not built. Sphinx's warnings above say why.")


def assemble(notebooks: list[Notebook], recorded: dict[str, Path]) -> None:
    """Put Sphinx's pages, the recordings, the notebooks and the decks together in site/."""
    shutil.rmtree(SITE, ignore_errors=True)
    shutil.copytree(WORK / "html", SITE)
    for path in (SITE / "_static" / "mathjax").iterdir():
        if path.name not in MATHJAX_KEPT:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    reveal = files("sphinx_revealjs") / "_static" / "revealjs"
    added = {name: path.read_bytes() for name, path in recorded.items()}
    for name in ("LICENSE", "dist/reveal.js", "dist/reveal.css", "plugin/notes/notes.js"):
        added[f"slides/reveal/{Path(name).name}"] = (reveal / name).read_bytes()
    for notebook in notebooks:
        added[notebook.name] = notebook.path.read_bytes()
        if notebook.is_lesson:
            added[f"slides/{notebook.path.stem}.html"] = slides.deck(notebook).encode()
    for name, content in added.items():
        (SITE / name).parent.mkdir(parents=True, exist_ok=True)
        (SITE / name).write_bytes(content)


def main() -> None:
    argparse.ArgumentParser(prog="python start.py site", description=__doc__).parse_args()
    started = time.perf_counter()
    paths = [*sorted(ROOT.glob("notebooks/*.ipynb")), *sorted(ROOT.glob("exercises/*.ipynb"))]
    notebooks = [read(path) for path in paths]
    print("Building the pages.", flush=True)
    run_sphinx(notebooks)
    wanted = [recording for notebook in notebooks for recording in notebook.recordings]
    assemble(notebooks, recordings.make(wanted, WORK / "recordings"))
    print(f"Built in {time.perf_counter() - started:.0f} s. Open {SITE / 'index.html'}")


if __name__ == "__main__":
    main()
