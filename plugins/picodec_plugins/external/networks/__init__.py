"""Anyone's torch network as a codec: building it, loading it, calling it and training it."""
