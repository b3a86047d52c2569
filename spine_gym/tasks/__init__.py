"""The rules of each kind of task, one folder for each, and what the kinds share."""
