"""Benchmarks: whole flowgraphs, stock baselines and single kernels."""
