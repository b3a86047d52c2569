"""Runs a policy on a real spine."""
