"""The pixel coder, for what the transform cannot hold: graphics, and the highest qualities."""
