"""The files and printed tables that show a run."""
