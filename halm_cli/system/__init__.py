"""What the operating system gives a run: threads, cores, memory and signals."""
