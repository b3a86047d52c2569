"""Run the same search for every controller on every task, and write baselines/catalog/tuned.json.

Each search is one `spine-gym tune` command. The script can be stopped and started again.
"""

import argparse
import subprocess
import sys
from pathlib import Path

from baselines import OtherTaskError, make_policy
from baselines.agents.shipped import BUDGET_MINUTES, CORE_TASKS
from baselines.catalog import tuned
from baselines.catalog.registry import TUNABLE
from baselines.environments import full_name, make_env, task_of
from baselines.storage.documents import Document, read_document, write_document
from baselines.task_identity import Same, TaskIdentity
from spine_gym.envs.registration import TASKS, short_name

PROTOCOL = {
    "trials": 48,
    "explore": 12,
    "spread": 0.12,
    "episodes": 4,
    "check_episodes": 50,
    "drop": 1.3,
    "cpu_seconds": 60,
}
_BENDS = ("2D", "2DLarge", "3D")  # Every seed gives the same episode, so one is enough.
_FIXED_OPTIONS = {"smoothing_mpc": ["--policy-option", "plan_wind_in=True"]}


def tune(policy: str, env: str, args: argparse.Namespace, before: Document | None) -> Document:
    protocol = dict(PROTOCOL)
    if short_name(env) in _BENDS:
        protocol |= {"episodes": 1, "check_episodes": 0}
    if env in CORE_TASKS:
        protocol |= {"trials": 1000, "episodes": 8, "cpu_seconds": 60 * BUDGET_MINUTES}
    if before and args.repeat:
        protocol |= {"trials": max(before["trials"], 1), "cpu_seconds": 1e9}
    out = args.runs / f"{policy}-{short_name(env)}.json"
    command = [sys.executable, str(Path(__file__).with_name("tune.py")), "--out", str(out)]
    command += ["--policy", policy, "--env", env, "--workers", str(args.workers)]
    command += _FIXED_OPTIONS.get(policy, [])
    command += ["--scheduler", args.scheduler] if args.scheduler else []
    command += [f"--{name.replace('_', '-')}={value}" for name, value in protocol.items()]
    print(f"\n{policy} on {short_name(env)}", flush=True)
    subprocess.run(command, check=True)
    found = read_document(out, "tuning")
    return {
        "policy": policy,
        "env": env,
        "task": TaskIdentity(found["tasks"][env]).settings(Same.KIND),
        "options": found["best"]["options"],
        "trials": len(found["trials"]) - 1,
        "capped": before["capped"] if before and args.repeat else found["capped"],
        "cpu_seconds": found["cpu_seconds"],
    }


def is_made_for(policy: str, env: str) -> bool:
    try:
        make_policy(policy, task_of(make_env(env, {})))
    except OtherTaskError:
        return False
    return True


if __name__ == "__main__":
    every = list(TASKS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", nargs="+", choices=TUNABLE, default=TUNABLE)
    parser.add_argument("--env", nargs="+", type=full_name, default=every, help="default: all")
    parser.add_argument("--runs", type=Path, default=Path("runs", "tuning"))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    parser.add_argument(
        "--repeat",
        action="store_true",
        help="stop each search where the shipped one stopped, however fast this machine is",
    )
    args = parser.parse_args()
    stored = tuned.shipped_tunings()["results"] if tuned.PATH.exists() else []
    results = {(each["policy"], each["env"]): each for each in stored}
    for key in ((policy, env) for env in args.env for policy in args.policy):
        if is_made_for(*key):
            results[key] = tune(*key, args, results.get(key))
    ordered = [
        results[policy, env] for policy in TUNABLE for env in every if (policy, env) in results
    ]
    write_document(tuned.PATH, "tuned options", {"protocol": PROTOCOL, "results": ordered})
