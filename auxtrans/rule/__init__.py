"""What predicts: the rule, its checks of new rows, and what it may disclose."""
