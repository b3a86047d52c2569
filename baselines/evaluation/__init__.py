"""Runs one episode, and scores it."""
