"""The base of the model-based controllers, and what stands between a policy and a task."""
