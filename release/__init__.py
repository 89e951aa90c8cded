"""Checks on what is shipped, for `make dist` and `make test-arm`."""
