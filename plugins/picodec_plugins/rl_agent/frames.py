"""The frames that the agent sees, and in how many qualities they are coded."""

from picodec import Domain

FRAME, QUALITIES = Domain(84, 84, grey=True), 4
