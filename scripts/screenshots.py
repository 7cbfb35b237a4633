"""Follow the tutorial in the QGIS desktop and save its pictures.

Run it with the Python in .venv. It needs Xvfb.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from headless import Profile
from package import ROOT, build
from PIL import Image


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        Profile(folder, build(folder)).follow(ROOT / "scripts" / "tour.py", "tutorial")
        for picture in folder.glob("*.png"):
            small = Image.open(picture).convert("RGB").quantize(256, Image.FASTOCTREE)
            small.save(ROOT / "docs" / "images" / picture.name, optimize=True)


if __name__ == "__main__":
    main()
