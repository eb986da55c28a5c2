"""The public results object, one file for each of its jobs."""
