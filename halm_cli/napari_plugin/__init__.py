"""The dock widget for napari. It uses only the public names of `halm_cli`, and nothing else imports it."""
