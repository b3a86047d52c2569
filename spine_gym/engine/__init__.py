"""The compiled engine for spines on a fixed base. equations.py has the physics."""
