"""Time and memory, beside TurbuStat. Run ``python -m benchmarks``."""
