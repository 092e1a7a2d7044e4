"""The benchmarks behind `scripts/benchmark`."""
