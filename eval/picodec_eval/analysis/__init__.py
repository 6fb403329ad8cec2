"""What results mean: curves and verdicts, published rivals, and agreement with people."""
