"""`pico-eval view`: a run served to a browser, with pictures decoded on demand."""
