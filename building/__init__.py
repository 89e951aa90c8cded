"""What `pip install` needs to compile the kernel. It is in the sdist, and is not installed."""
