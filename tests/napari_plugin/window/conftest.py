import re
from html import unescape

import pytest
from qtpy.QtWidgets import QApplication

from tests.support import ROOT

SCREENSHOTS = ROOT / "out" / "napari"
PATIENCE = 60_000  # Milliseconds.


class Window:
    """A napari window with the panel open, and what a user does with it."""

    def __init__(self, viewer, qtbot):
        self.viewer, self.qtbot = viewer, qtbot
        viewer.window.resize(1280, 860)
        self.dock, self.panel = viewer.window.add_plugin_dock_widget("halm-cli", "Denoise")
        self.form = self.panel.form
        qtbot.wait(100)  # The canvas makes room for the panel.

    @property
    def message(self):
        return unescape(re.sub("<[^>]+>", "", self.panel.obstacle.text() or self.panel.messages.text()))

    @property
    def command(self):
        self.panel.command_box.copy.click()
        return QApplication.clipboard().text()

    def control(self, keyword):
        return self.form.controls[keyword].widget

    def choose(self, box, text):
        box = self.control(box) if isinstance(box, str) else box
        assert box.findText(text) >= 0
        box.setCurrentText(text)

    def wait(self):
        self.qtbot.waitUntil(
            lambda: not (self.panel.runner.is_busy or self.panel.preview.runner.is_busy), timeout=PATIENCE
        )

    def denoise(self):
        """Returns the new layer, if there is one."""
        before = list(self.viewer.layers)
        self.panel.denoise_button.click()
        self.wait()
        return next((layer for layer in self.viewer.layers if layer not in before), None)

    def preview(self):
        self.panel.preview.switch.setChecked(True)
        self.wait()
        return self.panel.preview.layer

    def show_all(self):
        self.qtbot.wait(100)  # A new layer's controls may narrow the canvas.
        self.viewer.reset_view()

    def canvas(self):
        self.qtbot.wait(50)
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)

    def photograph(self, name):
        SCREENSHOTS.mkdir(parents=True, exist_ok=True)
        self.qtbot.wait(400)
        self.viewer.screenshot(str(SCREENSHOTS / f"{name}.png"), canvas_only=False, flash=False)


@pytest.fixture
def window(make_napari_viewer, qtbot, here):
    from npe2 import PluginManager

    PluginManager.instance().discover()
    opened = Window(make_napari_viewer(show=True), qtbot)
    yield opened
    opened.viewer.window.remove_dock_widget("all")
