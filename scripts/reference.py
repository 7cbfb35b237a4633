"""Write the tool reference from the provider: make reference"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication

from ..processing import parameters as p
from ..processing.detector_tool import DetectorTool
from ..processing.provider import tool_classes
from ..processing.stack_parameters import stack_parameters
from ..processing.tool import groups

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tools.md"
INTRODUCTION = """\
# Tool reference

<!-- Written by `make reference`; change the tools, not this page. -->

Each entry gives the label on screen, then the name for scripts with its default, as in
`MEMORY=512`. Choices are passed as strings. Only a tool's first output is required.

```sh
qgis_process plugins enable sarchange
qgis_process run sarchange:detect -- FOLDER=images CHANGES=changes.tif FIRST=first.tif
```

On Debian 12 the command is `qgis_process.bin`.

## Shared parameters

### Every tool
"""
KINDS = {
    "datetime": "date",
    "fileDestination": "file",
    "multilayer": "rasters",
    "rasterDestination": "raster",
    "source": "vector",
    "string": "text",
    "vectorDestination": "vector",
}


def reference() -> str:
    """The page in Markdown. A parameter that several tools share is described once."""
    shared = {"Images": stack_parameters(), "Change layers": list(DetectorTool().outputs())}
    described: dict[str, str] = {}
    lines = [INTRODUCTION, *_entries(p.resources(), "", {})]
    for title, definitions in shared.items():
        lines += [f"### {title}\n", *_entries(definitions, _link(title), described)]
    for group, title in groups().items():
        tools = [cls() for cls in tool_classes() if group == cls.GROUP]
        lines += [f"## {title.partition(' ')[2]}\n"] if tools else []
        for tool in tools:
            lines += _section(tool, shared, described)
    return "\n".join(lines)


def _section(tool: Any, shared: dict[str, Any], described: dict[str, str]) -> Iterator[str]:
    own, used = [*tool.inputs(), *tool.outputs()], []
    for title, definitions in shared.items():
        common = set(map(_entry, definitions))
        if common <= set(map(_entry, own)):
            own = [definition for definition in own if _entry(definition) not in common]
            used.append(_link(title))
    yield f"### {tool.displayName()} (`{tool.name()}`)\n"
    yield tool.shortDescription() + (f" Shared: {', '.join(used)}.\n" if used else "\n")
    if inputs := [definition for definition in own if not definition.isDestination()]:
        yield from _entries(inputs, f"`{tool.name()}`", described)
    if outputs := [definition for definition in own if definition.isDestination()]:
        yield "Outputs:\n"
        yield from _entries(outputs, f"`{tool.name()}`", described)


def _entries(definitions: Sequence[Any], place: str, described: dict[str, str]) -> Iterator[str]:
    """A list. `described` says where each earlier entry stands, and gains the new ones."""
    repeated: dict[str, list[str]] = {}
    for definition in definitions:
        entry = _entry(definition)
        if entry in described:
            repeated.setdefault(described[entry], []).append(f"`{definition.name()}`")
        else:
            described[entry] = place
            yield entry
    for earlier, names in repeated.items():
        yield f"- {', '.join(names)}: as in {earlier}."
    yield ""


def _entry(definition: Any) -> str:
    name, default = definition.name(), definition.defaultValue()
    if isinstance(default, bool):
        default = str(default).lower()
    elif isinstance(default, float):
        default = f"{default:g}"
    facts = [f"`{name}`" if default is None else f"`{name}={default}`"]
    if definition.type() == "enum":
        choices = ", ".join(f"`{option}`" for option in definition.options() if option != default)
        facts.append(f"one of {choices}" if default is None else f"or {choices}")
    elif definition.type() == "file" and definition.behavior() == p.FOLDER:
        facts.append("folder")
    elif default is None:
        facts.append(KINDS.get(definition.type(), definition.type()))
    is_needed = default is None and not definition.checkValueIsAcceptable(None)
    if is_needed and not definition.isDestination():
        facts.append("required")
    return f"- **{definition.description()}** ({', '.join(facts)}). {definition.help()}"


def _link(title: str) -> str:
    return f"[{title.lower()}](#{title.lower().replace(' ', '-')})"


if __name__ == "__main__":
    application = QgsApplication([], False)
    PAGE.write_text(reference(), "utf-8")
