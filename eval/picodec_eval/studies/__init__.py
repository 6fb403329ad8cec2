"""Studies with people, in the browser: preference, action and driving."""
