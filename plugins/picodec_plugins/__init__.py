"""The built-in methods, one folder each. They register as any other package would."""
