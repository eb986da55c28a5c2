"""Several methods on the same splits of the user's data, to see whether the auxiliaries help."""
