"""What a policy is, what it may ask of a task, and how a user's own is loaded."""
