"""A task with gradients: `TorchEnv`, and the way back through a control step."""
