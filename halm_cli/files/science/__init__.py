"""The formats of science, which hold arrays. All but .npy need an extra."""
