"""Running the packaged plugin in a profile of its own: under qgis_process, or under Xvfb."""

from __future__ import annotations

import json
import os
import shutil
import signal
import subprocess
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

SCRIPTS = Path(__file__).resolve().parent
#: The desktop would otherwise ask the internet for news and for the list of plugins.
OFFLINE = r"""
[app]
plugin_repositories\official\url=https://plugins.qgis.org/plugins/plugins.xml
plugin_repositories\official\enabled=false
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
"""


class Profile:
    """An empty QGIS profile in a folder, with the plugin in it.

    With `enabled` None, QGIS has never heard of the plugin.
    """

    def __init__(
        self, folder: Path, archive: Path | None = None, enabled: bool | None = True
    ) -> None:
        self.folder = folder
        home = folder / "profiles" / "default"
        self.plugins = home / "python" / "plugins"
        self.plugins.mkdir(parents=True, exist_ok=True)
        if archive:
            with zipfile.ZipFile(archive) as opened:
                opened.extractall(self.plugins)
        (home / "QGIS").mkdir(exist_ok=True)
        state = "" if enabled is None else f"[PythonPlugins]\nsarchange={str(enabled).lower()}\n"
        (home / "QGIS" / "QGIS3.ini").write_text(state + OFFLINE)

    @property
    def environment(self) -> dict[str, str]:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "VIRTUAL"))}
        return {
            **inherited,
            "PATH": "/usr/bin:/bin",  # QGIS takes the first Python it finds for its own
            "QGIS_CUSTOM_CONFIG_PATH": str(self.folder),
            "QT_QPA_PLATFORM": "offscreen",
        }

    def command(self, tool: str, parameters: Mapping[str, Any]) -> list[str]:
        # Debian 12's wrapper script passes an option that its own program refuses.
        program = shutil.which("qgis_process.bin") or "qgis_process"
        arguments = [
            f"{name}={item}"
            for name, value in parameters.items()
            for item in (value if isinstance(value, list) else [value])
        ]
        name = tool if ":" in tool else f"sarchange:{tool}"
        return [program, "--json", "run", name, "--", *arguments]

    def attempt(self, tool: str, **parameters: Any) -> subprocess.CompletedProcess[str]:
        command = self.command(tool, parameters)
        return subprocess.run(command, env=self.environment, capture_output=True, text=True)

    def run(self, tool: str, **parameters: Any) -> dict[str, Any]:
        """The tool's results and log, as qgis_process reports them."""
        done = self.attempt(tool, **parameters)
        if done.returncode:
            raise RuntimeError(f"sarchange:{tool} failed:\n{done.stdout}\n{done.stderr}")
        return json.loads(done.stdout)

    def desktop(self, code: str, seconds: float = 900) -> subprocess.CompletedProcess[str]:
        """Start the desktop on a virtual screen and run code in it, which must end the process."""
        script, scratch = self.folder / "startup.py", self.folder / "temporary"
        scratch.mkdir(exist_ok=True)
        script.write_text(code, "utf-8")
        command = ["xvfb-run", "-a", "-s", "-screen 0 1400x900x24", "qgis", "--nologo"]
        command += ["--noversioncheck", "--profiles-path", str(self.folder), "--code", str(script)]
        with subprocess.Popen(
            command,
            env={**self.environment, "QT_QPA_PLATFORM": "xcb", "TMPDIR": str(scratch)},
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
            start_new_session=True,
        ) as process:
            try:
                output = process.communicate(timeout=seconds)
            except BaseException:
                os.killpg(process.pid, signal.SIGKILL)  # QGIS and Xvfb too
                raise
        return subprocess.CompletedProcess(command, process.returncode, *output)

    def follow(self, module: Path, journey: str, *arguments: object) -> None:
        """Take a journey through the desktop: a function in `module`, as `driver.py` describes."""
        done = self.desktop(
            f"import sys; sys.path += {[str(SCRIPTS), str(module.parent)]!r}\n"
            f"import driver; driver.start({module.stem!r}, {journey!r}, {[*map(str, arguments)]!r})"
        )
        if done.returncode or "Traceback" in done.stderr:
            raise RuntimeError(
                f"'{journey}' ended with code {done.returncode}; its last screen is in "
                f"{self.folder}.\n{done.stdout}\n{done.stderr}"
            )
