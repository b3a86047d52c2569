"""Use an installed spine-gym from outside its clone, as a user would."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym

import baselines
import spine_gym

for package in (spine_gym, baselines):
    folder = Path(package.__path__[0])
    assert folder.is_relative_to(sys.prefix), f"{folder} is not the installed copy"
    assert (folder / "py.typed").exists()

for env_id in spine_gym.ENV_IDS:
    assert gym.make(env_id).reset(seed=0)[0].ndim == 1
    for agent in ("ppo", "residual_ppo"):
        assert baselines.evaluate(agent, env_id)["summary"]["failed_episodes"] == 0

walk = baselines.evaluate("ppo", "TensegrityBelkaWalk-v0")["summary"]
assert walk["failed_episodes"] == 0 and walk["distance_m"] > 0.5

command = Path(sys.executable).with_name("spine-gym")
for words in (
    "evaluate --policy is_mpc sac",
    "evaluate --policy is_mpc+tuned scratch_ppo --env 2DRobust --no-figure",
    "examples",
    "benchmark --policy examples.custom_controller:LookAhead --against id_mpc --env 2D --workers 1",
):
    subprocess.run([command, *words.split()], check=True)
print("The installed package works.")
