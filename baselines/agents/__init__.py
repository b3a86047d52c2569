"""Trained networks, which run on NumPy alone."""
