"""Treatment rules: learned from a registry, and corrected on a trial."""
