"""A place for intermediate files that are too large for the system's temporary folder."""

from __future__ import annotations

import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch_beside(paths: Mapping[str, Path]) -> Iterator[Path]:
    """A folder on the outputs' disk, gone before they are published. `paths` is from `staged`."""
    folder = next(iter(paths.values())).with_name(f".scratch-{secrets.token_hex(4)}")
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
