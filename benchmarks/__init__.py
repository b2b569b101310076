"""Timings and studies that are too long for the tests. Run `python -m benchmarks --help`."""
