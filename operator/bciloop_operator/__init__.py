"""The operator: the system's state machine, and the ways to drive it."""
