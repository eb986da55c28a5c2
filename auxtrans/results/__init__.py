"""A fitted rule: its record, summary, plots and storage."""
