"""Trains agents with stable-baselines3. It needs the rl extra."""
