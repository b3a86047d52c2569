"""The tasks, and the Gymnasium environments that run them."""
