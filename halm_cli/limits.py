"""What the command line must know about files before it imports NumPy."""

# Per frame. Five times a 200-megapixel scan; `--max-pixels` raises it.
MAX_PIXELS = 1_000_000_000

# The formats that can be written: `--format` name -> suffixes, the usual one first.
FORMATS: dict[str, tuple[str, ...]] = {
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "webp": (".webp",),
    "bmp": (".bmp",),
    "pnm": (".pnm", ".pbm", ".pgm", ".ppm"),
    "npy": (".npy",),
}

# The suffixes of formats that can be read but not written.
READ_ONLY_SUFFIXES = (".gif",)
