"""The user's tables and files: what each column holds, and which values are doubtful."""
