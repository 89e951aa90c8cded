"""A part comes out as it does in the whole picture, for less work."""

import numpy as np
import pytest

from halm_cli import HalmError, denoise
from halm_cli.engine import block_loop, layout
from tests.support import grain, noisy, psnr, sample

CLEAN = np.tile(sample("camera"), (3, 2))[:700, :450]
BOX = np.s_[330:420, 270:333]
RANDOM = np.random.default_rng(1)
LONG_HOLE = np.zeros(CLEAN.shape, bool)
LONG_HOLE[20:680, 300:312] = True
CASES = {
    "white": (noisy(CLEAN, 0.08), {"strength": 1.4}),
    "grain": (CLEAN + 0.08 * grain(2, CLEAN.shape), {}),
    "uneven": (CLEAN + RANDOM.normal(size=CLEAN.shape) * np.linspace(0.01, 0.1, 450), {}),
    "speckle": (CLEAN * RANDOM.gamma(4, 0.25, CLEAN.shape), {}),
    "stripes": (noisy(CLEAN, 0.03) + RANDOM.normal(0, 0.03, 450), {"stripes": "columns"}),
    "mosaic": (noisy(CLEAN, 0.05), {"color": "bayer"}),
    "hole": (noisy(CLEAN, 0.05), {"mask": LONG_HOLE}),
    "far noise region": (noisy(CLEAN, 0.05), {"noise_region": (5, 5, 48, 48)}),
    "periodic": (noisy(CLEAN, 0.05), {"boundary": "periodic"}),
    "paper": (noisy(CLEAN, 0.05), {"a": 0.03, "max_iter": 20}),
}


@pytest.mark.parametrize(("image", "options"), CASES.values(), ids=CASES)
def test_a_part_agrees_with_the_whole_result(image, options):
    whole = denoise(image, **options)
    for part in (BOX, np.s_[-41:, :50]):
        result = denoise(image, part=part, **options)
        assert psnr(result.image, whole.image[part]) > 60
        assert result.parameters == whole.parameters


@pytest.mark.parametrize("stack", ["planes", "volume", "time"])
def test_a_part_of_a_stack_agrees_across_the_border_of_two_slabs(stack, monkeypatch):
    monkeypatch.setattr(layout, "THICKEST", 12)
    image = noisy(np.stack([CLEAN[k : k + 330, :48] for k in range(28)]), 0.06)
    part = np.s_[10:14, 20:50, 5:30]
    assert psnr(denoise(image, stack=stack, part=part).image, denoise(image, stack=stack).image[part]) > 60


def test_only_the_surroundings_of_the_part_are_worked_on(monkeypatch):
    blocks, denoise_block = [], block_loop.denoise_block
    monkeypatch.setattr(block_loop, "denoise_block", lambda *given: blocks.append(given[1]) or denoise_block(*given))
    denoise(noisy(np.stack([np.tile(CLEAN, (2, 3))] * 3), 0.05), part=np.s_[1, 650:700, 650:700])
    assert [(block.frames, block.window.shape) for block in blocks] == [([1], (320, 320))]


@pytest.mark.parametrize(
    "part",
    [1, -1, ..., (), np.s_[..., 1], np.s_[:, 2, 5:], np.s_[0, :2, 3, -4], np.s_[1, ..., 7:99], np.int64(0)],
    ids=str,
)
@pytest.mark.parametrize("channel_axis", [None, 0, 1])
def test_a_part_is_indexed_as_in_numpy(part, channel_axis):
    image = RANDOM.integers(0, 255, (2, 3, 20, 24), np.uint8)
    result = denoise(image, a=0, b=0, part=part, channel_axis=channel_axis).image
    np.testing.assert_array_equal(result, image[part], strict=True)


def test_a_part_of_a_masked_array_keeps_its_mask():
    image = np.ma.masked_less(noisy(CLEAN[:64, :64], 0.05), 0.75)
    np.testing.assert_array_equal(denoise(image, part=np.s_[3:30]).image.mask, image.mask[3:30])


def test_the_callback_gets_the_history_of_a_part():
    records = []
    assert denoise(noisy(CLEAN, 0.05), part=BOX, callback=records.append).history == records != []


def test_a_dark_part_gives_no_advice_on_the_bit_depth():
    image = RANDOM.poisson(np.repeat([20, 50000], 300)[:, None] * np.ones(40))
    assert not any("data_range" in note for note in denoise(image.astype("u2"), sigma=1e-4, part=np.s_[:50]).notes)


@pytest.mark.parametrize(
    "part",
    [np.s_[::2], np.s_[5:5], 40, -41, np.s_[0, 0, 0], np.s_[..., ...], [1, 2], np.s_[:1.5], True, "top"],
    ids=str,
)
def test_an_index_that_is_not_a_plain_part_is_refused(part):
    with pytest.raises(HalmError, match=r"^part (must index|holds no pixels)"):
        denoise(np.zeros((40, 40)), part=part)
