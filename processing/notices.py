"""Passing a finished run's warnings on to the desktop, if there is one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Callable

#: Each is called on the run's thread, with the tool's id, its title and its warnings.
listeners: list[Callable[[str, str, list[str]], None]] = []


def announce(tool: str, title: str, warnings: Sequence[str]) -> None:
    """Say that a tool has finished, also if it has no warnings: that outdates earlier ones."""
    for listener in tuple(listeners):
        listener(tool, title, list(warnings))
