"""Tune `lqr` and `pid` by Nelder-Mead, on tuning seeds only.

Each kind of motor gets one setting: that with the least geometric mean of RMS error over its tasks.
"""

import numpy as np
from scipy.optimize import minimize

import baselines

_TASKS = {
    "ideal": ("TensegritySpine2DTrack-v0", "TensegritySpine3DTrack-v0", "TensegritySpine3D-v0"),
    "lagging": ("TensegritySpine2DRobust-v0", "TensegritySpine3DRobust-v0"),
}
_STARTS = {
    ("lqr", "ideal"): {"input_weight": 1e-3, "lead": 0.012},
    ("lqr", "lagging"): {"input_weight": 3e-3, "lead": 0.04},
    ("pid", "ideal"): {"kp": 3.0, "ki": 100.0, "kd": 0.005, "lead": 0.05},
    ("pid", "lagging"): {"kp": 2.0, "ki": 45.0, "kd": 0.05, "lead": 0.07},
}


def log_error(logs: np.ndarray, policy: str, motors: str) -> float:
    options = dict(zip(_STARTS[policy, motors], np.exp(logs).tolist(), strict=True))
    episodes = 4 if motors == "lagging" else 1
    runs = (
        baselines.evaluate(policy, env_id, episodes=episodes, seed=0, policy_options=options)
        for env_id in _TASKS[motors]
    )
    return float(np.mean([np.log(run["summary"]["rms_position_error_mm"]) for run in runs]))


if __name__ == "__main__":
    for case, start in _STARTS.items():
        origin = np.log(list(start.values()))
        simplex = np.vstack([origin, origin + 0.25 * np.eye(len(origin))])
        budget = {"initial_simplex": simplex, "maxfev": 15 * len(origin)}
        best = minimize(log_error, origin, case, "Nelder-Mead", options=budget)
        gains = {name: float(f"{v:.3g}") for name, v in zip(start, np.exp(best.x), strict=True)}
        print(*case, gains, f"{np.exp(best.fun):.4f} mm", flush=True)
