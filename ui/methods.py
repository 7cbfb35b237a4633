"""Choosing, tuning and comparing detectors. The forms come from the tools' own parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from qgis.PyQt.QtCore import QEvent, QSize, Qt, pyqtSignal
from qgis.PyQt.QtWidgets import (
    QCheckBox,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QMenu,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ..core.inspection.detections import Method
from ..core.methods.detectors.base import detector_class
from ..processing.compat import tr
from ..processing.detector_tool import DetectorTool
from ..processing.provider import tool_classes
from ..processing.steps import stepped
from .controls import Control, Number, control_for

RESULT = ""  # in place of a tool's id
ARROWS = {Qt.Key.Key_Up: 1, Qt.Key.Key_Down: -1}


class Form(QWidget):
    """The controls for one detector's settings."""

    edited = pyqtSignal()

    def __init__(self, tool: DetectorTool) -> None:
        super().__init__()
        self.tool, self.title = tool.ID, tool.displayName()
        self.controls: dict[str, Control] = {}
        rows = QVBoxLayout(self)
        rows.setContentsMargins(0, 0, 0, 0)
        known = {field.name for field in fields(detector_class(tool.ID))}
        for definition in tool.settings():
            name = definition.name().lower()
            if name in known and (control := control_for(definition)):
                self.controls[name] = control
                control.edited.connect(self.edited)
                if isinstance(control, Number):
                    control.field.installEventFilter(self)
        for control in sorted(self.controls.values(), key=lambda control: control.is_advanced):
            rows.addWidget(control)
        self.set({})

    def eventFilter(self, field: Any, event: Any) -> bool:
        """The arrow keys step a number as they do in the tool's dialog."""
        if event.type() != QEvent.Type.KeyPress or event.key() not in ARROWS:
            return False
        control = field.parent()
        field.editingFinished.emit()  # the step starts from what was typed
        control.edit(stepped(control.definition, control.value, ARROWS[event.key()]))
        return True

    def set(self, settings: Mapping[str, Any]) -> None:
        """Show these settings, and the defaults for any that they leave out."""
        for name, control in self.controls.items():
            control.set(settings.get(name, control.definition.defaultValue()))

    def show_advanced(self, shown: bool) -> None:
        for control in self.controls.values():
            control.setVisible(shown or not control.is_advanced)

    def method(self) -> Method:
        """The detector as the controls stand."""
        settings, thresholds = (
            tuple((n, c.value) for n, c in self.controls.items() if c.is_threshold == wanted)
            for wanted in (False, True)
        )
        return Method(self.tool, settings, thresholds)


class Methods(QWidget):
    """The list of detectors with the form of the chosen one, and the menu of those to compare."""

    changed = pyqtSignal()

    def __init__(self) -> None:
        super().__init__()
        tools = [tool() for tool in tool_classes() if issubclass(tool, DetectorTool)]
        tools.sort(key=lambda tool: (tool.group(), tool.displayName()))
        self.forms = {tool.ID: Form(tool) for tool in tools}
        self._record: Mapping[str, Any] | None = None
        self.choice = QComboBox()
        self.choice.activated.connect(self._chosen)
        self.note = QLabel()
        self.note.setWordWrap(True)
        self.advanced = QCheckBox(tr("Advanced settings"))
        self.advanced.toggled.connect(self._display)
        self.compare = QPushButton(tr("Compare"))
        self.compare.setToolTip(tr("Show other detectors' change points too"))
        self.compare.setMenu(QMenu(self))
        self.compare.menu().triggered.connect(self.changed)
        self.launch = QPushButton(tr("Open Tool…"))
        self.launch.setToolTip(tr("Open the Processing tool with these images and settings"))
        self._lay_out()
        self.start_from(None)

    def _lay_out(self) -> None:
        page, scroll, buttons = QWidget(), QScrollArea(), QHBoxLayout()
        forms = QVBoxLayout(page)
        forms.setContentsMargins(0, 0, 2, 0)
        for form in self.forms.values():
            forms.addWidget(form)
            form.edited.connect(self._edited)
        forms.addWidget(self.advanced)
        forms.addStretch()
        scroll.setWidget(page)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        buttons.addWidget(self.compare)
        buttons.addWidget(self.launch)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        for widget in (self.choice, self.note, scroll):
            column.addWidget(widget)
        column.addLayout(buttons)

    def sizeHint(self) -> QSize:
        return QSize(13, 10) * self.fontMetrics().height()

    def start_from(self, record: Mapping[str, Any] | None) -> Method | None:
        """Show a result, given its record, and return its method. For a stack, pass None."""
        self._record = record
        menu, previous = self.compare.menu(), self.choice.currentData()
        compared = {action.data() for action in menu.actions() if action.isChecked()}
        self.choice.clear()
        menu.clear()
        for tool in (*([] if record is None else [RESULT]), *self.forms):
            self.choice.addItem(self._title(tool), tool)
            action = menu.addAction(self._title(tool))
            action.setData(tool)
            action.setCheckable(True)
            action.setChecked(tool in compared)
        if record is None:
            self.choice.setCurrentIndex(max(self.choice.findData(previous), 0))
        self._restore()
        return self.form.method() if record and self.form else None

    @property
    def form(self) -> Form | None:
        """The one on show. A result that no known detector made has none."""
        return self.forms.get(self.choice.currentData() or (self._record or {}).get("tool", ""))

    def methods(self) -> dict[str, Method | None]:
        """By title, the chosen one first. None stands for the result."""
        compared = [action.data() for action in self.compare.menu().actions() if action.isChecked()]
        return {
            self._title(tool): self.forms[tool].method() if tool else None
            for tool in (self.choice.currentData(), *compared)
        }

    def _title(self, tool: str) -> str:
        return self.forms[tool].title if tool else tr("Stored result")

    def _restore(self) -> None:
        if self.choice.currentData() == RESULT and self._record and self.form:
            self.form.set(self._record.get("settings", {}))
        self._display()

    def _chosen(self) -> None:
        self._restore()
        self.changed.emit()

    def _edited(self) -> None:
        if form := self.form:  # an edit turns the stored result into a preview with its tool
            self.choice.setCurrentIndex(self.choice.findData(form.tool))
        self._display()
        self.changed.emit()

    def _display(self) -> None:
        shown = self.form
        for form in self.forms.values():
            form.setVisible(form is shown)
            form.show_advanced(self.advanced.isChecked())
        self.advanced.setVisible(
            bool(shown and any(c.is_advanced for c in shown.controls.values()))
        )
        self.launch.setEnabled(shown is not None)
        if self.choice.currentData() != RESULT:
            self.note.setText(tr("Preview; no layer is changed."))
        else:
            self.note.setText(tr("Made by “{0}” with:").format(shown.title) if shown else "")
