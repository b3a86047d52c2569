"""RL agents: training with stable-baselines3, and running the result on NumPy alone."""
