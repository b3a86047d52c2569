"""Runs many episodes side by side, and stores them so that a sweep can resume."""
