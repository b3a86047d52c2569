"""A spine on a fixed base follows a planned motion."""
