"""Styling a tool's layers, and loading them into the project."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingLayerPostProcessorInterface, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

from .compat import tr
from .notices import layer_listeners
from .temporal import animated

if TYPE_CHECKING:
    from ..core.base.run import Run
    from ..core.io.staging import Staging

Position = tuple[int, int]  # sorts from the top down
#: QGIS calls a post-processor only if Python still holds it.
_waiting: set[_PostProcessor] = set()


@dataclass(frozen=True)
class Style:
    """How an output is drawn, and whether its layer is ticked when it is loaded."""

    qml: str
    visible: bool = True
    source: str = ""  # what the images are called, for the name of the layer's group


def save_styles(
    outputs: Mapping[str, str], styles: Mapping[str, Style], staging: Staging, run: Run
) -> dict[str, Style]:
    """Stage each style with its output. Returns them with what the outputs' records add."""
    from ..core.io.provenance import provenance_of

    completed = dict(styles)
    for name in filter(outputs.__contains__, styles):
        kind, record = provenance_of(str(staging.path_of(outputs[name])))
        dates = list(map(date.fromisoformat, record.get("dates", ())))
        qml = animated(styles[name].qml, kind, dates)
        source = source_name(record) or styles[name].source
        completed[name] = replace(styles[name], qml=qml, source=source)
        if not staging.add_style(outputs[name], qml):
            message = tr(
                "The style of '{0}' is not saved, because a .qml of that name belongs to another "
                "file; give the output a name of its own to keep its style."
            )
            run.warn(message.format(outputs[name]))
    return completed


def present(
    title: str,
    outputs: Mapping[str, str],
    styles: Mapping[str, Style],
    context: Any,
    in_project: Collection[str] = (),
) -> None:
    """Have the layers that QGIS is to load styled and ordered.

    `styles` runs from the top of the layer tree down. A tool with several gets a group, and the
    steps of a model share one, with the last on top. The outputs that are ids of layers
    `in_project` stay where they are, and the others join them.
    """
    _waiting.difference_update([processor for processor in list(_waiting) if processor.done])
    paths = {name: outputs[name] for name in styles if name in outputs}
    loaded = [name for name, path in paths.items() if context.willLoadLayerOnCompletion(path)]
    shown = [name for name in loaded if styles[name].visible]
    earlier: list[_PostProcessor] = []
    if model := context.expressionContext().variable("model_name"):
        title, earlier = model, _of_earlier_steps(context)
        for processor in earlier if shown else ():
            processor.visible = False
    else:
        shown = shown or loaded[:1]
    group = _Group(title) if model or len(styles) > 1 else None
    group = earlier[0].group if earlier else group
    for position, (name, path) in enumerate(paths.items()):
        if group and styles[name].source:
            group.name = f"{title}: {styles[name].source}"
        if name in loaded:
            place = (-len(earlier), position)
            if group and path in in_project:
                group.staying[path] = place
            processor = _PostProcessor(styles[name].qml, name in shown, group, place)
            _waiting.add(processor)
            context.layerToLoadOnCompletionDetails(path).setPostProcessor(processor)


def _of_earlier_steps(context: Any) -> list[_PostProcessor]:
    found = (details.postProcessor() for details in context.layersToLoadOnCompletion().values())
    return [processor for processor in found if isinstance(processor, _PostProcessor)]


def source_name(record: Mapping[str, Any]) -> str:
    """What the images in a result's `record` are called; empty if they have no telling name."""
    stack = record.get("stack") or {}
    inputs = [Path(path) for path in stack.get("inputs") or ()]
    if stack.get("folder") or not inputs:
        return Path(stack.get("folder", "")).name
    name = inputs[0].stem if len(inputs) == 1 else inputs[0].parent.name
    return "" if name == "OUTPUT" else name  # a temporary file


class _Group:
    """The layers of one run, which arrive in any order."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.staying: dict[str, Position] = {}  # by id, the layers that were there before
        self._positions: dict[str, Position] = {}  # by layer id

    def take(self, root: Any, node: Any, position: Position) -> Any:
        """Move a node into the group, and return the node that replaces it."""
        if node.layerId() in self.staying:
            return node
        self._positions |= self.staying
        members = list(filter(None, map(root.findLayer, self._positions)))
        group = members[0].parent() if members else self._create(root, node)
        # QGIS may have put the node in the group already, beside the selected layer.
        siblings = group.children()
        members = [member for member in members if member.parent() is group]
        below = [siblings.index(m) for m in members if self._positions[m.layerId()] > position]
        self._positions[node.layerId()] = position
        moved = node.clone()
        group.insertChildNode(min(below, default=-1), moved)
        node.parent().removeChildNode(node)
        return moved

    def _create(self, root: Any, node: Any) -> Any:
        """On top of everything, or within the group that the user set for all results."""
        from processing.core.ProcessingConfig import ProcessingConfig

        parent, name, number = node.parent(), self.name, 1
        if parent.name() != ProcessingConfig.getSetting("RESULTS_GROUP_NAME"):
            parent = root
        while root.findGroup(name):
            number += 1
            name = f"{self.name} ({number})"
        return parent.insertGroup(0, name)


class _PostProcessor(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, style: str, visible: bool, group: _Group | None, position: Position) -> None:
        super().__init__()
        self._style, self.visible, self.group, self._position = style, visible, group, position
        self.done = False

    def postProcessLayer(self, layer: Any, context: Any, _feedback: Any) -> None:
        layer.reload()  # QGIS may know the file from an earlier run
        # A raster's colours follow its dates. Features may have a style and a form of the user's.
        is_kept = self.group and layer.id() in self.group.staying
        if not (is_kept and isinstance(layer, QgsVectorLayer)):
            style = QDomDocument()
            style.setContent(self._style)
            layer.importNamedStyle(style)
        root = context.project().layerTreeRoot() if context.project() else None
        node = root.findLayer(layer) if root is not None else None
        if node is not None:
            node = self.group.take(root, node, self._position) if self.group else node
            node.setItemVisibilityChecked(self.visible)
            node.setExpanded(self.visible)
        layer.triggerRepaint()
        self.done = True
        for listener in layer_listeners if node is not None else ():
            listener(layer)
