"""Benchmarks. Only ratios within one run mean anything; docs/performance.md has the method."""
