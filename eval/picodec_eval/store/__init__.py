"""What a run keeps: its records, its SQLite file, and the arrays that are read from it."""
