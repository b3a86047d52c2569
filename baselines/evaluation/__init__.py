"""Rollouts, metrics, sweeps and reports."""
