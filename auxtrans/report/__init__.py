"""One HTML page about a rule, for a reader who has no Python and may see no patient."""
