"""Compiling the lessons' models in the background, on a scratch copy of the course."""

import ast
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import epilab
from epilab.course import lessons, material

DECLARE = "import epilab as el\ns = el.Scenario(el.Model('X ->: X^2/7'), initial={'X': 1})"
LAUNCH = """
import sys
from epilab.course import precompile
with precompile.in_background():
    print(flush=True)
    sys.stdin.read()
"""


def write_lesson(root, *cells, name="00_lesson.ipynb"):
    (root / "notebooks").mkdir(exist_ok=True)
    notebook = {"cells": [{"cell_type": "code", "source": cell} for cell in cells]}
    (root / "notebooks" / name).write_text(json.dumps(notebook))
    return root / "notebooks" / name


def as_text(body):
    return [ast.unparse(statement) for statement in body]


@pytest.fixture
def course(tmp_path):
    """An installed package with its own lessons and no papers, and the way to run Python on it."""
    package = tmp_path / "epilab"
    shutil.copytree(Path(epilab.__file__).parent, package, ignore=shutil.ignore_patterns("papers"))
    for folder in "papers", "material":
        (package / folder).mkdir(exist_ok=True)
    shutil.copy(epilab.papers.__file__, package / "papers")
    settings = {"PYTHONPATH": str(tmp_path), "EPILAB_CACHE": str(tmp_path / "cache")}
    return package / "material", {"env": os.environ | settings, "cwd": tmp_path}


def test_only_what_a_call_depends_on_is_kept():
    body = ast.parse("a = 0\na = 1\nb = slow()\ndef f(): return a\nprint(b)\ng(f())\nc = 2").body
    assert as_text(lessons.needed_for(body, [5])) == ["a = 1", "def f():\n    return a", "g(f())"]


def test_a_students_edits_in_a_clone_are_never_read(tmp_path, monkeypatch):
    monkeypatch.setattr(material, "source", lambda: tmp_path)
    write_lesson(tmp_path, "%time\nours = 1", "not python")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Lessons"]:
        subprocess.run([*git, *command], cwd=tmp_path, check=True, capture_output=True)
    write_lesson(tmp_path, "theirs = 1")
    write_lesson(tmp_path, "theirs = 2", name="Untitled.ipynb")
    assert [as_text(body)[0] for body in lessons.originals()] == ["ours = 1"]


def test_a_students_edits_in_an_archive_are_never_read(tmp_path, monkeypatch):
    monkeypatch.setattr(material, "source", lambda: tmp_path)
    unpacked = Path(material.__file__).stat().st_mtime_ns
    os.utime(write_lesson(tmp_path, "ours = 1"), ns=(unpacked, unpacked))
    write_lesson(tmp_path, "theirs = 1", name="01_edited.ipynb")
    assert [as_text(body) for body in lessons.originals()] == [["ours = 1"]]


def test_a_lessons_own_model_is_compiled_once(course, tmp_path):
    root, where = course
    mark = tmp_path / "ran"
    call = f"el.simulate(s), open({str(mark)!r}, 'w').close()"
    write_lesson(root, DECLARE, "el.simulate(undefined)", call)
    precompile = [sys.executable, "-m", "epilab.course.precompile", str(os.getpid())]

    def machine_code():
        return {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nbc")}

    subprocess.run(precompile, check=True, **where)
    compiled = machine_code()
    mark.unlink()
    subprocess.run(precompile, check=True, **where)
    assert not mark.exists()
    subprocess.run([sys.executable, "-c", DECLARE + "\nel.simulate(s)"], check=True, **where)
    assert compiled
    assert machine_code() == compiled


@pytest.mark.parametrize("killed", [False, True])
def test_no_process_is_left_behind(course, killed):
    root, where = course
    write_lesson(root, "import epilab as el, time", "el.simulate(time.sleep(100))")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", LAUNCH], **pipes, **where) as launcher:
        launcher.stdout.readline()
        (child,) = psutil.Process(launcher.pid).children()
        assert child.nice() == getattr(psutil, "IDLE_PRIORITY_CLASS", 19)
        if killed:
            launcher.kill()

    def alive():
        try:
            return child.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while killed and alive() and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not alive()
