"""What scripts/benchmark.py measures. Every ratio compares timings from one run."""
