"""A spine with few motors moves its tip: along a path, with a broken cable, or by swinging."""
