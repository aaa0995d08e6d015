"""Opening JupyterLab on a copy of the course."""

import os
from collections.abc import Sequence
from pathlib import Path

from epilab.course import precompile

FIRST_PAGE = "notebooks/00_start_here.ipynb"


def lab_arguments(folder: Path) -> list[str]:
    """JupyterLab's options: on loopback, with its token, at the course's first page."""
    arguments = [
        "--ip=127.0.0.1",
        f"--ServerApp.root_dir={folder.resolve()}",
        f"--LabApp.default_url=/lab/tree/{FIRST_PAGE}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # as in a container
        arguments.append("--allow-root")
    return arguments


def open_lab(folder: Path, options: Sequence[str]) -> None:
    """Run JupyterLab until it is stopped. `options` replace any of ours that they repeat."""
    os.environ.setdefault("JUPYTER_PREFER_ENV_PATH", "1")  # the kernel that has epilab comes first
    given = {option.partition("=")[0] for option in options}
    ours = [option for option in lab_arguments(folder) if option.partition("=")[0] not in given]
    with precompile.in_background():
        from jupyterlab.labapp import main

        main([*ours, *options])
