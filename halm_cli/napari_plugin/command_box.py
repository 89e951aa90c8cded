"""The lower part of the panel: the command that does the same, to copy, and a button to save its files."""

from pathlib import Path

from qtpy.QtCore import Qt, Signal
from qtpy.QtGui import QFontDatabase
from qtpy.QtWidgets import QApplication, QFileDialog, QGridLayout, QLabel, QMessageBox, QPushButton, QWidget

from halm_cli.napari_plugin.command import Command
from halm_cli.napari_plugin.controls import text_label
from halm_cli.napari_plugin.wording import paragraph

WORD_JOINER = "\u2060"  # It is invisible, and keeps a line from breaking inside a flag.


class CommandBox(QWidget):
    save_asked = Signal(object, object)  # The command, and the folder for its files.

    def __init__(self) -> None:
        super().__init__()
        self._command: Command | None = None
        self.line, self.advice = text_label(), text_label()
        self.line.setTextFormat(Qt.TextFormat.PlainText)
        self.line.setTextInteractionFlags(Qt.TextInteractionFlag.NoTextInteraction)  # A copy would hold the joiners.
        family = QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont).family()
        self.line.setStyleSheet(f"font-family: '{family}'; background: rgba(128, 128, 128, 40); padding: 4px;")
        self.copy, self.save = QPushButton("Copy"), QPushButton("Save files…")
        self.copy.clicked.connect(lambda: QApplication.clipboard().setText(self.line.text().replace(WORD_JOINER, "")))
        self.save.clicked.connect(self._ask_for_folder)
        grid = QGridLayout(self)
        grid.setContentsMargins(0, 8, 0, 0)
        for row, widget in enumerate((QLabel("The same as a command:"), self.line, self.advice)):
            grid.addWidget(widget, row, 0, 1, 2)
        grid.addWidget(self.copy, 3, 0)
        grid.addWidget(self.save, 3, 1)

    def show_command(self, command: Command | None, is_idle: bool) -> None:
        self._command = command
        self.setVisible(command is not None)
        self.line.setText(command.line.replace("-", f"-{WORD_JOINER}") if command else "")
        self.advice.setText(paragraph(command.advice) if command else "")
        self.save.setEnabled(is_idle and bool(command and command.files_to_save))

    def _ask_for_folder(self) -> None:
        if (command := self._command) is None:
            return
        names, start = list(command.files_to_save), str(file.path.parent) if (file := command.request.file) else ""
        if not (folder := QFileDialog.getExistingDirectory(self, f"Save {' and '.join(names)} in", start)):
            return
        if taken := [name for name in names if Path(folder, name).exists()]:
            answer = QMessageBox.question(self, "halm", f"Replace {' and '.join(taken)} in that folder?")
            if answer != QMessageBox.StandardButton.Yes:
                return
        self.save_asked.emit(command, Path(folder))
