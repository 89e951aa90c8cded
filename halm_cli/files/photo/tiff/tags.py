"""The numbers of the TIFF tags and values that are interpreted."""

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_BYTES = 270, 273, 277, 278, 279
PLANAR, SOFTWARE, PREDICTOR, COLOUR_MAP = 284, 305, 317, 320
TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES = 322, 323, 324, 325
EXTRA_SAMPLES, SAMPLE_FORMAT, SUBSAMPLING, XMP, ICC = 338, 339, 530, 700, 34675
IMAGEJ_LENGTHS, IMAGEJ_METADATA, DNG_VERSION = 50838, 50839, 50706
CFA_SIZE, CFA_PATTERN, ZEISS_LSM, IPTC, HISTORY = 33421, 33422, 34412, 33723, 37395
GDAL_METADATA, GDAL_NODATA = 42112, 42113
GEO = frozenset({33550, 33922, 34264, 34735, GDAL_METADATA, GDAL_NODATA})  # Any of them marks a raster of measurements.

MIN_IS_WHITE, MIN_IS_BLACK, RGB, PALETTE, MASK, SEPARATED, YCBCR, CIELAB = 0, 1, 2, 3, 4, 5, 6, 8
CFA, LINEAR_RAW = 32803, 34892
UNSPECIFIED, PREMULTIPLIED_ALPHA, ALPHA = 0, 1, 2
OVERVIEW, MASK_SUBFILE = 1, 4
FAX, JPEG, APERIO_YCBCR = (2, 3, 4), (6, 7, 33007, 34892), 33003
UNCOMPRESSED, LZW, DEFLATE, PACKBITS, OLD_DEFLATE, LZMA, ZSTD = 1, 5, 8, 32773, 32946, 34925, 50000

# How the pixels lie in the file: written anew for every page.
STORAGE = frozenset(
    {WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, SAMPLES, PLANAR, PREDICTOR, EXTRA_SAMPLES, SAMPLE_FORMAT}
    | {STRIP_OFFSETS, ROWS_PER_STRIP, STRIP_BYTES, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES}
    | {266, 288, 289, 292, 293, 347, *range(512, 522), 32997, 32998, 50674}  # Fill order, codecs' tables.
)
YCBCR_CODING = frozenset({529, SUBSAMPLING, 531, 532})
# Stated in sample values, and so wrong for another type: ranges, response curves, the no-data value.
VALUE_BOUND = frozenset({280, 281, 290, 291, 301, COLOUR_MAP, 336, 340, 341, 342, 532, GDAL_NODATA})
# Blocks with file offsets inside them, which a copy would leave dangling.
UNMOVABLE = {
    **dict.fromkeys((33471, 33560), "Olympus"),
    **dict.fromkeys(range(33628, 33632), "MetaMorph"),
    **dict.fromkeys((65420, 65426, 65432), "Hamamatsu NDPI"),
}
# Headers that lie after the file's own, where no tag points: their offset, and the number that stands there.
VENDOR_HEADERS = {(8, 54773648): "Micro-Manager", (8, 483729): "Micro-Manager", (16, 117637889): "ScanImage"}
