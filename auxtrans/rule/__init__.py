"""What predicts, and its place in a file."""
