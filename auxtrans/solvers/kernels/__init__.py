"""The compiled inner loops of the path solver."""
