"""The formula: its terms, and the Python expressions inside them."""
