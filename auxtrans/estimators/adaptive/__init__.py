"""Our extension: an average of several directions, each weighed by its held-out loss."""
