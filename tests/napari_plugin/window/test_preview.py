"""The preview shows what Denoise would, in the place where it would."""

import shutil
import threading

import numpy as np
import pytest
import tifffile

import halm_cli
from halm_cli import denoise
from tests.support import SAMPLES, as_bytes, noisy, psnr, sample

GRAY = as_bytes(sample("camera", "noisy"))
LARGE = as_bytes(noisy(np.tile(sample("camera"), (5, 6)), 0.08))
CELLS = tifffile.imread(SAMPLES / "cells_noisy.tif")[:12]


def part_under(preview, source):
    corner = np.rint(source.world_to_data(preview.data_to_world([0] * preview.ndim))).astype(int)
    return tuple(slice(start, start + side) for start, side in zip(corner, preview.data.shape, strict=False))


def assert_agrees(preview, source, whole):
    """To the 60 dB that the manual states for a part."""
    assert psnr(preview.data / 255, whole[part_under(preview, source)] / 255) > 60


def look_at(window, layer, pixel, zoom):
    camera = window.viewer.scene.camera
    camera.center, camera.zoom = layer.data_to_world(pixel)[-2:], zoom


def test_it_follows_the_view_and_the_strength(window):
    source = window.viewer.add_image(LARGE)
    assert window.preview().data.shape == (1024, 1024)
    assert "only the middle of the view" in window.message
    look_at(window, source, (700, 900), 4)
    window.control("strength").setValue(1.5)
    preview = window.preview()
    height, width = window.viewer.canvas.size
    assert preview.data.shape == pytest.approx((height / 4, width / 4), abs=2)
    assert_agrees(preview, source, denoise(LARGE, strength=1.5).image)
    assert "middle" not in window.message
    assert [window.form.image.itemText(k) for k in range(window.form.image.count())] == [source.name]


@pytest.mark.parametrize(
    ("data", "look", "order"),
    [
        (
            GRAY,
            {"scale": (0.5, 0.8), "translate": (40, -9), "rotate": 30, "blending": "additive", "colormap": "cyan"},
            None,
        ),
        (as_bytes(sample("astronaut", "noisy")), {"gamma": 0.6}, (1, 0)),
        (CELLS, {"scale": (3, 1, 1), "translate": (5, 0, 0), "contrast_limits": (20, 150)}, None),
        (CELLS, {"scale": (3, 1, 1)}, (1, 0, 2)),
        ([GRAY, GRAY[::2, ::2]], {"multiscale": True}, None),
    ],
    ids=["rotated", "colour, transposed", "stack", "across the planes", "multiscale"],
)
def test_the_canvas_shows_the_same_as_after_denoise(window, data, look, order):
    window.viewer.add_image(data, **look)
    if order:
        window.viewer.dims.order = order
        window.viewer.reset_view()
    window.viewer.scene.camera.zoom *= 3
    before = window.canvas()
    window.preview()
    previewed = window.canvas()
    window.denoise()
    assert len(window.viewer.layers) == 2
    after = window.canvas()
    assert np.abs(previewed - after).mean() < 0.05 < 1 < np.abs(before - after).mean()


def test_it_follows_the_plane_of_a_volume_in_other_units(window):
    window.viewer.add_image(CELLS, units="nm", visible=False)
    source = window.viewer.add_image(CELLS, name="cells", units="um", scale=(0.002, 0.001, 0.001))
    window.choose(window.form.image, "cells")
    window.choose("stack", "Volume")
    window.show_all()
    window.preview()
    window.viewer.dims.set_point(0, 14)
    preview = window.preview()
    assert (
        np.abs(preview.data[0].astype(int) - denoise(source.data, stack="volume", spacing=(2, 1, 1)).image[7]).max()
        <= 1
    )
    assert preview.data_to_world((0, 0, 0)) == pytest.approx((14, 0, 0))


def test_it_shows_what_is_removed(window):
    source = window.viewer.add_image(GRAY, colormap="magenta")
    window.show_all()
    denoised = window.preview().data
    window.panel.preview.removed.setChecked(True)
    preview = window.preview()
    np.testing.assert_array_equal(preview.data, GRAY.astype(float) - denoised)
    assert (preview.colormap.name, sum(preview.contrast_limits)) == ("gray", 0)
    window.photograph("removed")
    window.panel.preview.removed.setChecked(False)
    source.contrast_limits = (30, 99)
    assert (preview.colormap.name, list(preview.contrast_limits)) == ("magenta", [30, 99])
    np.testing.assert_array_equal(preview.data, denoised, strict=True)

    window.viewer.add_image(as_bytes(sample("astronaut", "noisy")), name="colour")
    window.choose(window.form.image, "colour")
    window.panel.preview.removed.setChecked(True)
    assert window.preview().rgb
    assert window.preview().data.mean() == pytest.approx(0.5, abs=0.02)


def test_a_slider_that_is_dragged_fast_keeps_one_thread_and_ends_on_its_last_value(window):
    source, most = window.viewer.add_image(LARGE), 0
    window.preview()
    for step, strength in enumerate(np.linspace(0.2, 2.5, 40)):
        window.control("strength").setValue(strength)
        window.qtbot.wait(120 if step % 5 == 0 else 5)
        most = max(most, sum(thread.name == "halm" for thread in threading.enumerate()))
    assert most == 1
    assert_agrees(window.preview(), source, denoise(LARGE, strength=2.5).image)


def test_it_follows_the_brush_and_then_rests(window, monkeypatch):
    scratched = GRAY.copy()
    scratched[98:103, 98:103] = 255
    source = window.viewer.add_image(scratched)
    labels = window.viewer.add_labels(np.zeros(GRAY.shape, np.uint8), name="scratch")
    window.choose(window.form.mask_layer, "scratch")
    window.show_all()
    unfilled = window.preview().data
    assert "Nothing is painted in “scratch”" in window.message
    assert window.viewer.layers.selection.active == labels == window.viewer.layers[-1]
    labels.paint((100, 100), 1)
    assert_agrees(window.preview(), source, denoise(scratched, mask=labels.data).image)
    assert abs(int(window.preview().data[100, 100]) - int(unfilled[100, 100])) > 30
    labels.undo()
    np.testing.assert_array_equal(window.preview().data, unfilled)
    runs = []
    monkeypatch.setattr(halm_cli, "denoise", lambda *_, **__: runs.append(1), raising=False)
    window.qtbot.wait(500)
    assert runs == []


def test_where_there_can_be_none_it_is_removed_and_the_reason_given(window):
    source = window.viewer.add_image(CELLS, name="cells")
    assert window.preview() is not None
    look_at(window, source, (0, 5000, 5000), 5)
    assert (window.preview(), window.message) == (None, "No preview: No part of “cells” is in view.")
    window.viewer.reset_view()
    window.viewer.dims.margin_left = (2, 0, 0)
    assert (window.preview(), "thick slices" in window.message) == (None, True)
    window.viewer.dims.margin_left = (0, 0, 0)
    assert window.preview() is not None
    window.viewer.dims.ndisplay = 3
    assert (window.preview(), "needs the 2D view" in window.message) == (None, True)
    assert list(window.viewer.layers) == [source]
    window.viewer.dims.ndisplay = 2  # napari's renderer can also crash if a window is closed in the 3D view.
    assert window.preview() is not None


@pytest.mark.parametrize("what", ["untick", "delete it", "remove the source", "clear", "close the panel"])
def test_it_leaves_no_layer_behind(window, what):
    layers = window.viewer.layers
    source, preview = window.viewer.add_image(GRAY), window.preview()
    window.control("strength").setValue(2)
    {
        "untick": window.panel.preview.switch.click,
        "delete it": lambda: layers.remove(preview),
        "remove the source": lambda: layers.remove(source),
        "clear": layers.clear,
        "close the panel": window.dock.destroyOnClose,
    }[what]()
    window.qtbot.wait(400)
    assert list(layers) == ([] if what in ("remove the source", "clear") else [source])


def test_the_manuals_picture(window):
    """Copy out/napari/manual.png to docs/images/napari.png when the panel changes."""
    shutil.copy(SAMPLES / "cells_noisy.tif", "cells.tif")
    window.viewer.window.resize(1400, 660)
    (source,) = window.viewer.open("cells.tif", contrast_limits=(10, 200))
    window.choose("stack", "Volume")
    window.control("strength").setValue(1.1)
    window.preview()
    window.viewer.canvas.grid.enabled, window.viewer.canvas.grid.shape = True, (1, 2)
    window.show_all()
    assert window.preview().data.shape == (1, 96, 96)
    assert_agrees(window.preview(), source, denoise(source.data, stack="volume", strength=1.1).image)
    window.photograph("manual")
