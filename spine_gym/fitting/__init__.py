"""Plays a rig's log through the model, and fits the model to it."""
