"""The methods, and the steps that they share. Arrays go in, and frozen values come out."""
