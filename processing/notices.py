"""Passing a finished run's warnings and layers on to the desktop, if there is one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Callable

#: Each is called on the run's thread, with the tool's id, and the other arguments of `announce`.
listeners: list[Callable[[str, str, list[str], bool], None]] = []
#: Each is called on the main thread with a layer that a run has put into the project.
layer_listeners: list[Callable[[Any], None]] = []


def announce(tool: str, title: str, warnings: Sequence[str], is_final: bool = True) -> None:
    """Say that a tool has finished, also if it has no warnings: that outdates earlier ones.

    Warnings that are not final come from a run that goes on, and its end takes them away.
    """
    for listener in tuple(listeners):
        listener(tool, title, list(warnings), is_final)
