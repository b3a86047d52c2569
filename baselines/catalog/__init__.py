"""The names of our policies, and their tuned options."""
