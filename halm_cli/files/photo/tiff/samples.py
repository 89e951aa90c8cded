"""A page's stored samples ↔ the frame that is denoised."""

import numpy as np
from tifffile import TiffPage

from halm_cli.files.common.bands import weigh_by_alpha
from halm_cli.files.common.palette import Palette
from halm_cli.files.photo.tiff import tags
from halm_cli.frozen import Frozen
from halm_cli.image.frame import Frame

# The mean step between entries is 1 to 2 levels in display tables (hot, jet, viridis, hsv), and over 6
# in the palettes of photographs and drawings.
_MAX_RAMP_STEP = 4


class Samples(Frozen):
    """What the samples of a page mean. Stored arrays are always (H, W, S)."""

    dtype: np.dtype
    bits: int
    count: int
    photometric: int
    extras: tuple[int, ...] = ()  # The kind of each sample after the colours.
    palette: Palette | None = None
    independent: bool = False  # The axes say that the samples are slices or channels, whatever `photometric` says.
    measured: bool = False  # The values are measurements, and min-is-white only says how to display them.

    @classmethod
    def of_page(cls, page: TiffPage, *, independent: bool, kind: str) -> "Samples":
        """`kind` is tifffile's name for the convention that the file follows, such as "imagej"."""
        assert page.dtype is not None
        dtype = np.dtype(np.uint8 if page.dtype.kind == "b" else page.dtype)
        bits, count, photometric = page.bitspersample, page.samplesperpixel, int(page.photometric)
        if not isinstance(bits, int) or dtype.kind != "u":  # RGB 565 and 24-bit floats are widened.
            bits = 8 * dtype.itemsize
        if photometric == tags.YCBCR and page.compression in (*tags.JPEG, tags.APERIO_YCBCR) and page.planarconfig == 1:
            photometric = tags.RGB
        if (photometric in (tags.RGB, tags.YCBCR) and count < 3) or tags.PHOTOMETRIC not in page.tags:
            photometric = tags.MIN_IS_BLACK
        palette = None
        if photometric == tags.PALETTE:
            palette = _palette_of(page, kind)
        elif photometric in (tags.MIN_IS_WHITE, tags.MIN_IS_BLACK) and bits in (1, 2, 4) and count == 1:
            palette = Palette(Palette.of_grays(bits).table[:: 1 if photometric == tags.MIN_IS_BLACK else -1])
        extras = tuple(int(extra) for extra in page.extrasamples)[: count - 1]
        measured = not palette and (kind in ("imagej", "ome") or any(code in page.tags for code in tags.GEO))
        return cls(dtype, bits, count, photometric, extras, palette, independent, measured)

    @classmethod
    def of_frame(cls, frame: Frame, *, cmyk: bool = False) -> "Samples":
        count = frame.shape[2] if len(frame.shape) == 3 else 1
        photometric, colours = (tags.SEPARATED, 4) if cmyk else (tags.RGB, 3) if frame.rgb else (tags.MIN_IS_BLACK, 1)
        alpha = (tags.ALPHA,) if frame.alpha else ()
        extras = (tags.UNSPECIFIED,) * (count - colours - len(alpha)) + alpha
        return cls(frame.dtype, 8 * frame.dtype.itemsize, count, photometric, extras)

    @property
    def colour_space(self) -> str | None:
        if self.photometric == tags.SEPARATED:
            return "CMYK" if self.count - (self._alpha is not None) == 4 else "ink"
        if self.photometric == tags.MIN_IS_WHITE and self.dtype.kind != "u" and not self.measured:
            return "min-is-white"
        if self.photometric > tags.SEPARATED and self.photometric != tags.CFA:
            return {tags.YCBCR: "YCbCr", tags.CIELAB: "CIELAB"}.get(self.photometric, "non-RGB")
        return None

    @property
    def is_reversible(self) -> bool:
        """Whether `store` always undoes `present`. A palette may repeat a colour, and division rounds."""
        return not (self._is_premultiplied or (self.palette and self.photometric == tags.PALETTE))

    def frame(self, height: int, width: int) -> Frame:
        colours = self.palette.table[0].size if self.palette else 1
        count = self.count + colours - 1
        rgb = colours == 3 or (self.photometric == tags.RGB and not self.independent)
        dtype = np.dtype(np.uint8) if self.palette else self.dtype
        white = 2**self.bits - 1 if self.bits < 8 * dtype.itemsize and not self.palette else None
        shape = (height, width, count) if count > 1 else (height, width)
        return Frame(shape, dtype, rgb=rgb, alpha=self._alpha is not None, white=white)

    def present(self, stored: np.ndarray) -> np.ndarray:
        """The frame for `stored`, which may be overwritten."""
        if self._alpha not in (None, self.count - 1):
            stored = stored[..., self._alpha_last]
        if self.palette:
            colours = np.atleast_3d(self.palette.colours(stored[..., 0]))
            stored = np.dstack([colours, stored[..., 1:]]) if self.count > 1 else colours
        else:
            self._flip(stored)
        if self._is_premultiplied:
            self._weigh(stored, undo=True)
        return stored if stored.shape[2] > 1 else stored[..., 0]

    def store(self, pixels: np.ndarray) -> np.ndarray:
        """The inverse of `present`, for pixels that any palette holds. They are left unchanged."""
        stored = np.atleast_3d(pixels)
        if self._is_premultiplied or self.is_inverted or self.photometric == tags.CIELAB:
            stored = stored.copy()
        if self._is_premultiplied:
            self._weigh(stored, undo=False)
        if self.palette:
            indices = self.palette.indices(stored[..., : self.palette.table[0].size])
            assert indices is not None
            stored = np.dstack([indices.astype(self.dtype), stored[..., self.palette.table[0].size :]])
        else:
            self._flip(stored)
        if self._alpha not in (None, self.count - 1):
            stored = stored[..., np.argsort(self._alpha_last)]
        return stored

    @property
    def _alpha(self) -> int | None:
        """Which stored sample is alpha."""
        places = [place for place, kind in enumerate(self.extras) if kind != tags.UNSPECIFIED]
        return self.count - len(self.extras) + places[0] if places and not self.independent else None

    @property
    def _alpha_last(self) -> list[int]:
        return sorted(range(self.count), key=lambda sample: sample == self._alpha)

    @property
    def _is_premultiplied(self) -> bool:
        alpha = self._alpha
        return alpha is not None and self.extras[alpha - self.count] == tags.PREMULTIPLIED_ALPHA

    @property
    def is_inverted(self) -> bool:
        return self.photometric == tags.MIN_IS_WHITE and self.dtype.kind == "u" and not self.measured

    @property
    def has_display_table(self) -> bool:
        return self.measured and self.photometric in (tags.MIN_IS_WHITE, tags.PALETTE)

    def _flip(self, samples: np.ndarray) -> None:
        """Min-is-white ↔ min-is-black, and CIELAB's signed a*, b* ↔ offset ones that do not wrap at 0."""
        if self.is_inverted:
            samples[..., 0] ^= 2**self.bits - 1
        elif self.photometric == tags.CIELAB and self.dtype.kind == "u":
            samples[..., 1:3] ^= 2 ** (self.bits - 1)

    def _weigh(self, pixels: np.ndarray, *, undo: bool) -> None:
        opaque = 1 if pixels.dtype.kind == "f" else min(2**self.bits - 1, np.iinfo(pixels.dtype).max)
        weigh_by_alpha(pixels, opaque, undo=undo)


def _palette_of(page: TiffPage, kind: str) -> Palette | None:
    """None where the colour map is only a way to display measurements, as in ImageJ and OME files."""
    if page.colormap is None or page.colormap.ndim != 2:
        raise ValueError("its palette is missing")
    table = page.colormap.T[: 2**page.bitspersample]
    rgb = (table >> 8 if table.max() > 255 else table).astype(np.uint8)
    if kind == "ome" or (kind == "imagej" and _is_ramp(rgb)):
        return None
    if page.samplesperpixel > 1 and page.bitspersample != 8:
        raise ValueError("its palette comes with further samples that are not 8-bit")
    return Palette.of_colours(rgb, keep_rgb=tags.ICC in page.tags)


def _is_ramp(rgb: np.ndarray) -> bool:
    steps = np.abs(np.diff(rgb.astype(int), axis=0)).mean(axis=1)
    return bool(steps.sum() < _MAX_RAMP_STEP * np.count_nonzero(steps))
