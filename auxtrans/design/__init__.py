"""From a formula and a frame to arrays, in a way that can be replayed on new rows."""
