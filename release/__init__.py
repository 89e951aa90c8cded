"""What is shipped and the checks on it, for `make dist`, `make test-windows` and `make test-arm`."""
