"""The package installed outside the checkout, from a wheel and from a git URL.

The new environment borrows this one's libraries. With EPILAB_FULL_INSTALL=1, as in CI, it
installs its own from what the package declares, which needs the network and some minutes.
"""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import threading
import venv
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.error import HTTPError

import nbformat
import pytest
from lab import Server, wait_for_server

ROOT = Path(__file__).parent.parent
FULL = bool(os.environ.get("EPILAB_FULL_INSTALL"))
SHIPPED = "epilab notebooks exercises docs pyproject.toml README.md LICENSE .gitignore"


def run(*command, cwd=None):
    environment = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "JUPYTER_PATH")}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, check=False)
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")
    return done.stdout.decode(errors="replace")


@pytest.fixture(scope="module", params=["wheel", "git"])
def scripts(request, tmp_path_factory):
    """The folder of commands of a new environment that has epilab."""
    home = tmp_path_factory.mktemp("new é")
    clone, pip = home / "clone", [sys.executable, "-m", "pip", "--disable-pip-version-check"]
    clone.mkdir()
    for name in SHIPPED.split():
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, clone / name)
    offline = [] if FULL else ["--no-deps", "--no-build-isolation", "--no-index"]
    if request.param == "wheel":
        run(*pip, "wheel", "--no-deps", *offline, "--wheel-dir", home, clone)
        (target,) = home.glob("epilab-*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        who = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
        for step in ["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "All"]:
            run("git", *who, *step, cwd=clone)
        target = f"git+{clone.as_uri()}"

    venv.create(home / "env")
    paths = sysconfig.get_paths("venv", {"base": home / "env", "platbase": home / "env"})
    lines = (ROOT / "requirements.txt").read_text(encoding="utf-8").splitlines()
    (home / "pins.txt").write_text("\n".join(line for line in lines if "==" in line))
    if not FULL:  # a folder named this way does not bring its own .pth files, so not its epilab
        Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    install = ["install", "--ignore-installed", "--no-compile", "-c", home / "pins.txt", *offline]
    run(*pip, "--python", shutil.which("python", path=paths["scripts"]), *install, target)
    shutil.rmtree(clone, ignore_errors=True)
    return Path(paths["scripts"])


def test_a_lesson_runs_from_the_copy(scripts, tmp_path):
    run(scripts / "epilab", "copy", "mon cours é", cwd=tmp_path)
    course = tmp_path / "mon cours é"
    for name in ("notebooks", "exercises"):
        copied = {path.name for path in (course / name).iterdir()}
        assert copied == {path.name for path in (ROOT / name).glob("*.ipynb")}
    assert (course / "docs" / "models.md").is_file()
    assert list(scripts.parent.glob("**/site-packages/epilab/py.typed"))

    lesson = course / "notebooks" / "00_start_here.ipynb"
    notebook = nbformat.read(lesson, 4)
    probe = "el.papers.kareem.data(), el.check('tesfay-1', 'c')\nprint(el.__file__)"
    notebook.cells.append(nbformat.v4.new_code_cell(probe))
    nbformat.write(notebook, lesson)
    run(scripts / "python", ROOT / "tools" / "refresh_notebooks.py", lesson, cwd=tmp_path)
    assert str(scripts.parent) in nbformat.read(lesson, 4).cells[-1].outputs[0].text


def test_lab_serves_the_copy_on_loopback_behind_a_token(scripts, tmp_path):
    own = {f"JUPYTER_{n}_DIR": str(tmp_path / n) for n in ("RUNTIME", "CONFIG", "DATA")}
    own |= {} if FULL else {"JUPYTERLAB_DIR": str(Path(sys.prefix, "share", "jupyter", "lab"))}
    command = [scripts / "epilab", "lab", "mon cours é", "--no-browser", "--port=0"]
    with (tmp_path / "log").open("w") as log:
        process = subprocess.Popen(command, cwd=tmp_path, env=os.environ | own, stderr=log)
    try:
        server = wait_for_server(process, tmp_path, tmp_path / "RUNTIME", tmp_path / "log")
        assert server.url.startswith("http://127.0.0.1:")
        assert b"00_start_here.ipynb" in server.request("GET", "api/contents/notebooks")
        with pytest.raises(HTTPError, match="403"):
            Server(tmp_path, server.url, "wrong").request("GET", "api/contents")
    finally:
        process.kill()
        process.wait()


def test_the_wait_outlasts_a_half_written_file_and_a_port_that_is_still_closed(tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    def start_slowly():
        """One step each time that the process is asked whether it still runs."""
        info = json.dumps({"more": {}, "url": url, "token": "secret"})
        for text in "", info[: info.index("}") + 1], info:
            (tmp_path / "jpserver-1.json").write_text(text)
            yield
        late.server_activate()
        threading.Thread(target=late.handle_request, daemon=True).start()
        yield

    with HTTPServer(("127.0.0.1", 0), Handler, bind_and_activate=False) as late:
        late.server_bind()
        url, steps = f"http://127.0.0.1:{late.server_port}/", start_slowly()
        process = SimpleNamespace(poll=steps.__next__)
        server = wait_for_server(process, tmp_path, tmp_path, tmp_path / "log")
    assert server == Server(tmp_path, url, "secret")
    assert list(steps) == []
