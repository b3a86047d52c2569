"""Write the stock robots' MJCF into assets/."""

from pathlib import Path

import spine_gym
from spine_gym.files.text import write_text

if __name__ == "__main__":
    for name in (*spine_gym.STOCK_SPINES, *spine_gym.STOCK_ROBOTS, "trunk"):
        model = spine_gym.build_mjcf(spine_gym.load_spine(name))
        write_text(Path(__file__).parents[1] / "assets" / f"{name}.xml", model)
