"""Measurements of halm against the paper and its peers. docs/benchmarks.md gives the method and the figures."""
