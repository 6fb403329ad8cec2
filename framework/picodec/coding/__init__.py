"""A codec's bytes: their framing, the `.pcd` file round them, and the contract they keep."""
