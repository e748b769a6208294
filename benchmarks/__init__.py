"""Speed and memory, compared with other programs in the same run: ``python -m benchmarks``."""
