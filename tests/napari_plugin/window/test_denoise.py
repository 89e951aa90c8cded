"""The Denoise button, on the layers that microscopists have."""

import subprocess
import threading

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from qtpy.QtWidgets import QFileDialog, QMessageBox

import halm_cli
from halm_cli import denoise
from tests.support import SAMPLES, SHELL_ENVIRONMENT, as_bytes, halm, noisy, nuclei, sample

GRAY = as_bytes(sample("camera", "noisy"))
RGB = as_bytes(sample("astronaut", "noisy"))
CELLS = tifffile.imread(SAMPLES / "cells_noisy.tif")[:10]
SLOW = np.broadcast_to(np.tile(GRAY, (4, 4)), (300, 1024, 1024))


def run_command(window):
    subprocess.run(window.command, shell=True, check=True, env=SHELL_ENVIRONMENT)


def wait_for_threads(window):
    window.qtbot.waitUntil(lambda: all(thread.name != "halm" for thread in threading.enumerate()), timeout=10_000)


def start_slow_run(window):
    layer = window.viewer.add_image(SLOW, name="long")
    window.panel.denoise_button.click()
    window.qtbot.waitUntil(lambda: window.panel.bar.value() > 0, timeout=60_000)
    return layer


def test_an_old_napari_is_refused_in_a_sentence(window):
    with pytest.raises(halm_cli.HalmError, match=r"needs napari 0\.9\.2 or later"):
        type(window.panel)(object())


def test_the_new_layer_has_the_sources_place_and_colours(window):
    look = {"scale": (0.3, 0.2), "translate": (5, -7), "rotate": 20, "units": "um", "colormap": "green", "gamma": 0.8}
    data = GRAY.astype(np.uint16) * 16
    source = window.viewer.add_image(data, name="nuclei", contrast_limits=(100, 3000), blending="additive", **look)
    window.control("strength").setValue(1.3)
    result = window.denoise()
    np.testing.assert_array_equal(result.data, denoise(data, strength=1.3).image, strict=True)
    np.testing.assert_allclose(result.data_to_world((30, 200)), source.data_to_world((30, 200)))
    for name in ("units", "colormap", "gamma", "contrast_limits", "blending"):
        assert getattr(result, name) == getattr(source, name)
    assert (result.name, source.visible, window.form.image.layer) == ("nuclei denoised", False, source)
    assert "Data range" not in window.message
    window.photograph("result")
    window.control("strength").setValue(2)
    second = window.denoise()
    assert [layer for layer in window.viewer.layers if layer.visible] == [second]


def test_every_kind_of_layer_gives_what_the_function_gives(window):
    rgba = np.dstack([RGB, np.full(RGB.shape[:2], 255, np.uint8)])
    floats = np.where(np.eye(256), np.nan, GRAY * 1e-3 - 5).astype(np.float32)
    for data, plain in [
        (RGB, RGB),
        (rgba, rgba),
        (floats, floats),
        (da.from_array(CELLS, (3, 50, 50)), CELLS),
        (zarr.array(CELLS, chunks=(3, 50, 50)), CELLS),
    ]:
        window.viewer.layers.clear()
        source = window.viewer.add_image(data)
        result = window.denoise()
        np.testing.assert_array_equal(result.data, denoise(plain).image, strict=True)
        assert result.rgb == source.rgb


def test_a_multiscale_layer_is_denoised_at_full_size_and_keeps_its_levels(window):
    window.viewer.add_image([da.from_array(GRAY[::step, ::step]) for step in (1, 2, 4)], multiscale=True)
    result = window.denoise()
    assert [level.shape for level in result.data] == [(256, 256), (128, 128), (64, 64)]
    np.testing.assert_array_equal(result.data[0], denoise(GRAY).image)
    np.testing.assert_array_equal(result.data[1], result.data[0][1::2, 1::2])


def test_a_volume_takes_its_spacing_from_the_scale_in_any_view(window):
    window.viewer.add_image(CELLS, scale=(1.5, 500, 500), units=("um", "nm", "nm"))
    window.viewer.dims.ndisplay, window.viewer.dims.order = 3, (2, 0, 1)
    window.choose("stack", "Volume")
    assert window.command.endswith('--stack volume --spacing "1500,500,500"')
    np.testing.assert_array_equal(window.denoise().data, denoise(CELLS, stack="volume", spacing=(3, 1, 1)).image)


def test_a_hyperstack_from_a_file_gives_what_its_command_gives(window):
    scene = np.broadcast_to(sample("camera")[60:124, 90:154], (6, 5, 64, 64))
    data = np.stack([noisy(scene, 0.03), noisy(1 - scene, 0.1, 1)], axis=2).astype(np.float32)
    tifffile.imwrite("live cells.tif", data, imagej=True, metadata={"axes": "TZCYX"})
    window.viewer.open("live cells.tif")
    window.choose("stack", "Time series")
    assert window.form.axes.letters == "TZC"
    assert window.command == 'halm denoise "live cells.tif" "live cells_denoised.tif" --stack time'
    run_command(window)
    np.testing.assert_array_equal(window.denoise().data, tifffile.imread("live cells_denoised.tif"))
    window.form.more.expand(animate=False)
    window.photograph("hyperstack")


def test_a_channel_with_a_mask_and_a_sample_gives_what_its_command_gives(window, monkeypatch, here):
    viewer, stack = window.viewer, np.stack([GRAY, GRAY.T])
    viewer.add_image(
        np.stack([stack, 255 - stack]), channel_axis=0, name=["a", "b"], scale=(3, 0.5, 0.5), translate=(0, 10, 20)
    )
    labels = viewer.add_labels(np.zeros((100, 100), np.uint8), translate=(30.25, 40.25))
    labels.data[10:13, 20:60] = 7
    shapes = viewer.add_shapes([[[0, 0], [9, 9]], [[6, 60], [21, 72]]], shape_type="rectangle", scale=(2, 2))
    for box, name in (
        (window.form.image, "b"),
        (window.form.mask_layer, labels.name),
        (window.form.sample, shapes.name),
    ):
        window.choose(box, name)
    mask = np.zeros(GRAY.shape, bool)
    mask[60:66, 80:160] = True
    result = window.denoise()
    np.testing.assert_array_equal(result.data, denoise(255 - stack, mask=mask, noise_region=(200, 4, 48, 60)).image)

    (here / "b_mask.tif").write_text("older")
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(here))
    for answer, files in ((QMessageBox.StandardButton.No, 1), (QMessageBox.StandardButton.Yes, 2)):
        monkeypatch.setattr(QMessageBox, "question", lambda *_, answer=answer: answer)
        window.panel.command_box.save.click()
        window.wait()
        assert len(list(here.glob("*.tif"))) == files
    assert window.message == "Saved b_input.tif and b_mask.tif."
    run_command(window)
    np.testing.assert_array_equal(result.data, tifffile.imread("b_denoised.tif"))


def test_the_voxel_size_is_the_files_unless_the_layer_or_the_user_gives_one(window):
    metadata = {"axes": "ZYX", "spacing": 1.5, "unit": "um"}
    tifffile.imwrite("cells.tif", CELLS, imagej=True, resolution=(2, 2), metadata=metadata)
    (layer,) = window.viewer.open("cells.tif")
    window.choose("stack", "Volume")
    assert window.form.voxel.placeholderText() == "1.5 × 0.5 × 0.5"
    halm("denoise", "cells.tif", "plain.tif", "--stack", "volume")
    np.testing.assert_array_equal(window.denoise().data, tifffile.imread("plain.tif"))
    layer.scale = (4, 1, 1)
    assert window.command.endswith('--spacing "4,1,1"')
    window.form.voxel.setText("2 x 0,5 x 0,5")
    assert (window.message.startswith("The voxel size needs three numbers"), window.denoise()) == (True, None)
    window.form.voxel.setText("2 x 0.5, 0.5")
    assert window.command.endswith('--spacing "2,0.5,0.5"')


def test_all_channels_are_denoised_at_once_and_give_what_their_command_gives(window, monkeypatch, here):
    viewer, cells = window.viewer, CELLS.astype(np.uint16)
    stripes = np.random.default_rng(0).integers(0, 90, (96, 1), np.uint16)
    data = np.stack([cells, cells[:, ::-1] + stripes], axis=1)
    viewer.add_image(CELLS, name="other type", scale=(2, 1, 1), visible=False)
    viewer.add_image(cells, name="other place", visible=False)
    sources = viewer.add_image(data, channel_axis=1, name=["DAPI", "GFP"], scale=(2, 1, 1))
    assert window.control("channels").isHidden()
    window.choose(window.form.image, "GFP")
    window.choose("stack", "Volume")
    window.control("channels").click()
    assert window.preview().data.shape[0] == 1
    assert window.control("channels").text() == "All channels (2 layers)"
    window.denoise()
    assert "“GFP denoised” (channel 1)" in window.message
    assert "Channel 1: its rows seem to have stripes." in window.message
    window.photograph("channels")
    results = [layer for layer in viewer.layers if layer.visible]
    for source, result in zip(sources, results, strict=True):
        np.testing.assert_array_equal(result.data, denoise(source.data, stack="volume", spacing=(2, 1, 1)).image)
        assert (result.name, result.colormap) == (f"{source.name} denoised", source.colormap)
    assert window.control("channels").text() == "All channels (2 layers)"
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(here))
    window.panel.command_box.save.click()
    window.wait()
    run_command(window)
    np.testing.assert_array_equal(tifffile.imread("all_channels_denoised.tif"), [own.data for own in results])
    window.panel.denoise_button.click()
    viewer.layers.remove("DAPI")
    assert (window.message, window.control("channels").isHidden()) == ("Cancelled, as “DAPI” was removed.", True)


def test_float_output_keeps_the_light_of_faint_counts(window):
    counts = np.random.default_rng(0).poisson(0.05 + nuclei()).astype(np.uint16)
    window.viewer.add_image(counts, name="counts")
    window.choose("noise", "Photon noise")
    assert window.denoise().data.sum() < 0.9 * counts.sum()
    assert "To keep it, tick “Float output”." in window.message
    window.control("floats").click()
    result = window.denoise().data
    assert (result.dtype, result.sum()) == (np.float32, pytest.approx(counts.sum(), rel=0.01))
    assert "Measured noise: photon noise" in window.message
    assert window.command.endswith("--noise poisson --dtype float32 --keep-values")
    window.viewer.add_image(counts / 2, name="floats")
    window.choose(window.form.image, "floats")
    assert (window.control("floats").isHidden(), "--dtype" in window.command) == (True, False)


def test_float_output_in_colour_looks_like_the_rounded_one(window):
    window.viewer.add_image(np.dstack([RGB, np.full(RGB.shape[:2], 128, np.uint8)]))
    window.denoise()
    rounded = window.canvas()
    window.control("floats").click()
    assert window.denoise().data.dtype == np.float32
    assert np.abs(window.canvas() - rounded).mean() < 0.5 < rounded.mean()


def test_grain_is_a_slider_that_starts_at_none(window):
    window.viewer.add_image(RGB, name="photo")
    assert window.command.endswith("photo_denoised.tif")
    window.control("grain").setValue(0.4)
    assert window.command.endswith("photo_denoised.tif --grain 0.4")
    np.testing.assert_array_equal(window.denoise().data, denoise(RGB, grain=0.4).image)


def test_polish_is_a_box_to_tick(window):
    window.viewer.add_image(GRAY, name="camera")
    window.control("polish").setChecked(True)
    assert window.command.endswith("camera_denoised.tif --polish")
    np.testing.assert_array_equal(window.denoise().data, denoise(GRAY, polish=True).image)


def test_the_papers_model_leaves_out_what_has_no_effect_on_it(window):
    window.viewer.add_image(GRAY, name="camera")
    window.control("strength").setValue(2)
    window.control("polish").setChecked(True)
    window.control("paper").setChecked(True)
    window.control("a").setValue(0.05)
    assert not window.control("strength").isEnabled()
    assert window.command.endswith("camera_denoised.tif --a 0.05 --b 0.005")
    np.testing.assert_array_equal(window.denoise().data, denoise(GRAY, a=0.05, b=0.005).image)


def test_what_cannot_be_done_is_said_in_a_sentence(window, monkeypatch):
    def refusal():
        assert window.denoise() is None
        assert window.form.isEnabled()
        return window.message

    viewer = window.viewer
    assert refusal() == "Open an image first."
    window.photograph("empty")
    for data, cause in [
        (GRAY > 99, "holds values of the type bool"),
        (np.dstack([GRAY] * 2), "is only 2 pixels wide"),
    ]:
        viewer.add_image(data, contrast_limits=(0, 1))
        assert cause in refusal()
        viewer.layers.clear()
    viewer.add_image(GRAY)
    shapes = viewer.add_shapes(name="box")
    window.choose(window.form.sample, "box")
    assert window.message.startswith("“box” has no rectangle.")
    shapes.add_rectangles([[0, 0], [5, 5]])
    assert refusal().startswith("Error: The Noise sample is too small")
    window.photograph("error")
    viewer.layers.remove(shapes)
    viewer.add_labels(np.ones((5, 5), int), name="far", translate=(900, 0))
    window.choose(window.form.mask_layer, "far")
    assert "“far” covers no pixel" in refusal()
    viewer.layers.remove("far")
    monkeypatch.setattr(halm_cli, "denoise", lambda *_, **__: 1 / 0, raising=False)
    assert refusal() == "Error: It failed with ZeroDivisionError: division by zero"


def test_a_layer_that_is_larger_than_memory_is_refused(window):
    window.viewer.add_image(da.broadcast_to(da.from_array(GRAY), (10**8, 256, 256), chunks=(10**5, 256, 256)))
    assert window.denoise() is None
    assert "needs 13107.2 GB of memory" in window.message


def test_cancel_ends_the_thread_and_adds_nothing(window):
    start_slow_run(window)
    assert not window.panel.denoise_button.isEnabled()
    window.photograph("running")
    window.panel.cancel_button.click()
    assert (window.message, window.panel.denoise_button.isEnabled()) == ("Cancelled.", True)
    wait_for_threads(window)
    assert len(window.viewer.layers) == 1


@pytest.mark.parametrize("what", ["remove the layer", "replace its data", "close the panel"])
def test_a_run_ends_with_what_it_needs(window, what):
    layer = start_slow_run(window)
    if what == "remove the layer":
        window.viewer.layers.remove(layer)
    elif what == "replace its data":
        layer.data = CELLS
    else:
        window.dock.destroyOnClose()
    assert "Cancelled" in window.panel.messages.text()
    wait_for_threads(window)
    window.viewer.add_image(GRAY, name="later")
    assert not any("denoised" in own.name for own in window.viewer.layers)


def test_a_layer_that_is_renamed_and_moved_during_the_run_keeps_its_result(window):
    layer = window.viewer.add_image(CELLS, name="before")
    window.viewer.add_image(GRAY, name="other")
    window.panel.denoise_button.click()
    layer.name = "after"
    window.viewer.layers.move(0, 2)
    window.wait()
    assert [own.name for own in window.viewer.layers] == ["other", "after", "after denoised"]
    assert window.form.image.currentText() == "after"
