# These need napari and a screen. `make test-napari` names the folder, and so runs them.
collect_ignore = ["window"]
