"""napari as a user starts it, with none of the test suite's stand-ins."""

import os
import subprocess
import sys

from tests.support import BIN, SAMPLES

PROGRAM = """
import sys, time
import napari, numpy
from qtpy.QtWidgets import QApplication

def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)

viewer = napari.Viewer()
(layer,) = viewer.open(sys.argv[1])
(action,) = (own for own in viewer.window.plugins_menu.actions() if own.text() == "Denoise (halm)")
action.trigger()
(panel,) = viewer.window.dock_widgets.values()
panel.preview.switch.click()
wait_until(lambda: len(viewer.layers) == 2)
panel.denoise_button.click()
wait_until(lambda: not panel.runner.is_busy)
print([own.name for own in viewer.layers])

viewer.layers.clear()
viewer.add_image(numpy.broadcast_to(layer.data, (5000, 256, 256)))
panel.denoise_button.click()
wait_until(lambda: panel.bar.value() > 0)
viewer.close()
"""


def test_the_menu_opens_the_panel_and_napari_can_be_closed_during_a_run(tmp_path):
    environment = os.environ | {"NAPARI_CONFIG": str(tmp_path / "settings.yaml")}
    arguments = [sys.executable, "-c", PROGRAM, SAMPLES / "camera_noisy.png"]
    done = subprocess.run(arguments, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "['camera_noisy', 'camera_noisy denoised']\n"), done.stderr
    assert "Traceback" not in done.stderr


def test_the_manifest_is_valid():
    done = subprocess.run([BIN / "npe2", "validate", "halm-cli", "--imports"], capture_output=True, text=True)
    assert "valid!" in done.stdout, done.stdout + done.stderr


def test_the_command_loads_nothing_of_napari_where_that_is_installed(tmp_path):
    arguments = "-X", "importtime", "-m", "halm_cli", "denoise", SAMPLES / "ball_noisy.png", tmp_path / "out.png"
    imports = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True).stderr.lower()
    assert "numpy" in imports
    assert [
        line for line in imports.splitlines() if line.startswith("import time") and ("napari" in line or "qt" in line)
    ] == []
