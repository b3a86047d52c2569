"""Spine files and trajectory files."""
