"""What a fit shows: its record, tables, plots and file."""
