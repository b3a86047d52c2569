"""Train the shipped agents with train.py, and copy each into assets/agents.

Finished runs are kept and unfinished ones resumed, so the script can be stopped and started again.
"""

import argparse
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from baselines.agents.agent import load_agent, save_agent
from baselines.agents.shipped import SHIPPED, agent_path, recipe_arguments, training_seeds
from baselines.environments import full_name
from baselines.rl.recipe import make_recipe


def train(name: str, env_id: str, seed: int, runs: Path) -> None:
    folder = runs / f"{name}-{env_id}-seed{seed}"
    words = shlex.split(
        make_recipe(env=env_id, seed=seed, **recipe_arguments(name, env_id)).command
    )[2:]
    command = [sys.executable, str(Path(__file__).with_name("train.py")), *words]
    command += ["--out", str(folder)]
    command += ["--resume"] * (folder / "run.json").exists()
    subprocess.run(command, check=True)
    save_agent(load_agent(folder / "agent.npz"), agent_path(name, env_id, seed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", nargs="+", choices=list(SHIPPED), default=list(SHIPPED))
    parser.add_argument("--env", nargs="+", type=full_name, help="default: all")
    parser.add_argument("--seed", nargs="+", type=int, help="default: all")
    parser.add_argument("--runs", type=Path, default=Path("runs"))
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    with ThreadPoolExecutor(args.workers) as pool:
        jobs = [
            pool.submit(train, name, env_id, seed, args.runs)
            for name in args.policy
            for env_id in SHIPPED[name]
            for seed in training_seeds(name)
            if env_id in (args.env or [env_id]) and seed in (args.seed or [seed])
        ]
    for job in jobs:
        job.result()
