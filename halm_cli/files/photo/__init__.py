"""The formats of photographs and drawings, and TIFF."""
