"""Real JupyterLab in a real browser, for the browser tests and for screenshots of lessons."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote
from urllib.request import ProxyHandler, Request, build_opener

from playwright.sync_api import Browser, Locator, sync_playwright

BROWSER_SETTING = "EPILAB_BROWSER"
NO_BROWSER = f"Found no Chromium or Chrome. Install one, or set {BROWSER_SETTING} to its path."
BROWSERS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
    "chrome",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
    "/Applications/Chromium.app/Contents/MacOS/Chromium",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
)
BROWSER_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
)
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "docmanager-extension/plugin": {"autosave": False},
}
PANEL = "window.jupyterapp.shell.currentWidget"


def find_browser() -> str | None:
    """The path of the browser that EPILAB_BROWSER names, or else of the system's."""
    chosen = os.environ.get(BROWSER_SETTING)
    return next(filter(None, map(shutil.which, [chosen] if chosen else BROWSERS)), None)


@contextmanager
def launch_browser(executable: str) -> Iterator[Browser]:
    """Run a headless browser for the length of a `with` block."""
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable, args=BROWSER_FLAGS) as browser,
    ):
        yield browser


@dataclass(frozen=True)
class Server:
    """A running JupyterLab that serves the folder `root`."""

    root: Path
    url: str
    token: str

    def request(self, method: str, path: str) -> bytes:
        """Call the server's REST interface."""
        headers = {"Authorization": f"token {self.token}"}
        request = Request(self.url + path, method=method, headers=headers)
        with build_opener(ProxyHandler({})).open(request, timeout=30) as response:
            return response.read()

    def stop_kernels(self) -> None:
        """End every notebook's session."""
        for session in json.loads(self.request("GET", "api/sessions")):
            self.request("DELETE", f"api/sessions/{session['id']}")


@contextmanager
def serve(root: Path, home: Path) -> Iterator[Server]:
    """Serve `root` on a free loopback port, keeping all of Jupyter's own files in `home`."""
    for plugin, values in SETTINGS.items():
        file = home / "settings" / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps(values))
    environment = os.environ | {
        "IPYTHONDIR": str(home / "ipython"),
        "JUPYTER_CONFIG_DIR": str(home / "config"),
        "JUPYTER_DATA_DIR": str(home / "data"),
        "JUPYTER_RUNTIME_DIR": str(home / "runtime"),
        "JUPYTER_TOKEN": secrets.token_hex(24),
        "JUPYTERLAB_SETTINGS_DIR": str(home / "settings"),
        "JUPYTERLAB_WORKSPACES_DIR": str(home / "workspaces"),
    }
    options = [
        "--no-browser",
        "--allow-root",
        "--ip=127.0.0.1",
        "--port=0",
        f"--ServerApp.root_dir={root}",
        "--LabApp.expose_app_in_browser=True",
        "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
    ]
    log = home / "server.log"
    with log.open("w") as stream:
        process = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stream,
            stderr=stream,
        )
    try:
        server = wait_for_server(process, root, home / "runtime", log)
        yield server
        server.stop_kernels()
    finally:
        process.terminate()
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()


def wait_for_server(
    process: subprocess.Popen[bytes], root: Path, runtime: Path, log: Path
) -> Server:
    """A starting server, once it answers at the address that it writes into `runtime`."""
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        for file in runtime.glob("jpserver-*.json"):
            # Jupyter writes this file in place, and only afterwards begins to listen.
            with suppress(ValueError, OSError):
                info = json.loads(file.read_bytes())
                server = Server(root, info["url"], info["token"])
                server.request("GET", "api/status")
                return server
        time.sleep(0.1)
    raise RuntimeError(f"JupyterLab did not start:\n{log.read_text()}")


class Lab:
    """One window of JupyterLab. `page` is its Playwright page, and times are in seconds."""

    def __init__(
        self, browser: Browser, server: Server, height: int = 768, timeout: float = 120
    ) -> None:
        self.server = server
        self.page = browser.new_page(viewport={"width": 1366, "height": height})
        self.page.set_default_timeout(1000 * timeout)
        self.notebook = self.page.locator(".jp-NotebookPanel:visible")
        self.cells = self.notebook.locator(".jp-Cell")
        self._scroller = self.notebook.locator(".jp-WindowedPanel-outer")

    def open(self, path: str, dark: bool = False) -> None:
        """Open a notebook, by its path from the server's root, and wait for its kernel."""
        if not (self.server.root / path).is_file():
            raise FileNotFoundError(self.server.root / path)
        workspace = f"{self.server.url}lab/workspaces/{secrets.token_hex(4)}"
        self.page.goto(f"{workspace}/tree/{quote(path)}?token={self.server.token}")
        self.notebook.wait_for()
        self.wait_until_idle()
        theme = "JupyterLab Dark" if dark else "JupyterLab Light"
        if self.page.get_attribute("body", "data-jp-theme-name") != theme:
            self.command("apputils:change-theme", theme=theme)
            self.page.locator(f"body[data-jp-theme-name='{theme}']").wait_for(state="attached")
        self.page.locator("#jupyterlab-splash").wait_for(state="detached")
        self.page.evaluate("window.jupyterapp.shell.collapseLeft()")

    def command(self, name: str, **arguments: object) -> None:
        """Run one of JupyterLab's commands, such as "docmanager:save", to its end."""
        self.page.evaluate(
            "async ([name, args]) => { await window.jupyterapp.commands.execute(name, args) }",
            [name, arguments],
        )

    def run_all(self) -> None:
        """Run every cell and wait. The run stops at a cell that raises: see `errors`."""
        self.command("notebook:run-all-cells")
        self.wait_until_idle()

    def wait_until_idle(self) -> None:
        """Wait until the kernel is idle, no cell is queued and every widget is drawn."""
        self.page.wait_for_function(
            f"""() => {{
                const panel = {PANEL};
                const kernel = panel?.sessionContext?.session?.kernel;
                return kernel?.connectionStatus === "connected" && kernel.status === "idle"
                    && panel.content.widgets.every(c => c.model.executionState !== "running")
                    && !panel.node.textContent.includes("Loading widget...");
            }}""",
            polling=100,
        )

    def restart_kernel(self) -> None:
        """Restart the kernel, leaving the outputs on the page."""
        self.page.evaluate(f"async () => {{ await {PANEL}.sessionContext.restartKernel() }}")
        self.wait_until_idle()

    def errors(self) -> list[str]:
        """The text of every traceback among the cells' outputs."""
        return self.page.evaluate(
            f"""() => {PANEL}.model.toJSON().cells.flatMap(cell => cell.outputs ?? [])
                .filter(output => output.output_type === "error")
                .map(output => `${{output.ename}}: ${{output.evalue}}`)"""
        )

    def scroll_to(self, target: Locator | float) -> float:
        """Bring an element, or a depth in pixels, to the top. Returns the depth reached."""
        if isinstance(target, Locator):
            target.evaluate("node => node.scrollIntoView({block: 'start'})")
        else:
            self._scroller.evaluate("(node, top) => { node.scrollTop = top }", target)
        return self._scroller.evaluate("node => node.scrollTop")

    def screenshot(self, path: Path | str | None = None) -> bytes:
        """A PNG of the window as it stands, saved too if there is a path."""
        return self.page.screenshot(path=path)

    def screenshot_pages(self, folder: Path, stem: str, overlap: int = 80) -> list[Path]:
        """Save the whole notebook as PNGs, one a window's height."""
        pages: list[Path] = []
        top = 0
        while True:
            self.scroll_to(top)
            self.page.wait_for_timeout(700)  # editors and formulae are drawn as they come into view
            self.scroll_to(top)
            pages.append(folder / f"{stem}-{len(pages) + 1:02}.png")
            self.screenshot(pages[-1])
            window, last = self._scroller.bounding_box(), self.cells.last.bounding_box()
            if not window or not last:
                raise RuntimeError("The notebook is not on the screen.")
            if last["y"] + last["height"] <= window["y"] + window["height"] + 1:
                return pages
            top += int(window["height"]) - overlap

    def close(self) -> None:
        """Close the window and stop its kernels."""
        self.page.close()
        self.server.stop_kernels()
