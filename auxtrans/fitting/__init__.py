"""Running one fit or one update, and the record of what it did."""
