"""Runs policies without end, on a target that moves: on a real rig, or in the browser."""
