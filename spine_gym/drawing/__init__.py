"""Pictures of a robot, off screen or in a window."""
