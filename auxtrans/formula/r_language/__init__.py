"""R's syntax and functions inside an expression, with R's own meaning."""
