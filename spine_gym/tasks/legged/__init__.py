"""A quadruped on the ground lifts a foot, or walks."""
