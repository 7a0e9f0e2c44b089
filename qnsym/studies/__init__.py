"""Many networks at once: families, comparisons, sweeps and the papers' tables."""
