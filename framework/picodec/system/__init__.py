"""The machine: files, tables, the terminal, threads and ONNX sessions."""
