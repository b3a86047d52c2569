"""Searches a policy's options."""
