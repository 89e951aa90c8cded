"""What sensors add in a fixed arrangement: colour mosaics and stripes."""
