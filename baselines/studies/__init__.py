"""Studies that span many sweeps or training runs: learning curves, and where a method breaks."""
