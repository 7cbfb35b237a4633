"""what loading the plugin adds to the start of the QGIS desktop"""

from __future__ import annotations

import tempfile
from pathlib import Path

from ..scripts.headless import Profile
from ..scripts.package import build
from .common import print_table

#: Runs inside QGIS, which has started without the plugin.
SCRIPT = """
import os, time, qgis.utils
start = time.perf_counter()
if qgis.utils.loadPlugin("sarchange") and qgis.utils.startPlugin("sarchange"):
    os.write(1, f"{time.perf_counter() - start}".encode())
os._exit(0)
"""


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        profile = Profile(folder, build(folder), enabled=False)
        seconds = [float(profile.desktop(SCRIPT).stdout) for _ in range(4)]
    rows = [("The first time", f"{seconds[0]:.3f}"), ("Afterwards", f"{min(seconds[1:]):.3f}")]
    print_table(("Loading", "Seconds"), rows)
