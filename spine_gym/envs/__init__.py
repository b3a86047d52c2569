"""Gymnasium's single and vector classes, snapshots and ids. They know no task's rules."""
