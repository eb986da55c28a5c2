"""The report's calculator, which computes the rule in a browser."""
