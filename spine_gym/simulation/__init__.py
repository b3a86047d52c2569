"""MuJoCo's models of the robots, and the engine that steps them."""
