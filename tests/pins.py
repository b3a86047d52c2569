"""Seeded rollouts of the released tasks. Each release's `rollouts.npz` holds what it gave."""

import gymnasium as gym
import numpy as np

import spine_gym

STEPS = 24
CASES = {}
CASES["v1"] = {
    **{env_id: (env_id, {}) for env_id in spine_gym.ENV_IDS},
    "rate": ("TensegritySpine2DRobust-v0", {"action_mode": "rate", "duration": 0.24}),
    "residual": ("TensegritySpine3DTrack-v0", {"action_mode": "residual", "process_noise": 1.0}),
    "damaged": ("TensegritySpine3DRobust-v0", {"failed_cable": "random", "control_period": 0.04}),
}
CASES["v2"] = {
    **{env_id: (env_id, {}) for env_id in spine_gym.SUITES["hardware"]},
    "short": ("TensegritySpine2DHardware-v0", {"duration": 0.96, "action_mode": "residual"}),
    "doubled": ("TensegritySpine3DHardware-v0", {"disturbance_scale": 2.0, "duration": 0.96}),
    "slow": ("TensegritySpine2DHardware-v0", {"control_period": 0.15, "duration": 3.6}),
    "onboard": ("TensegritySpine2DTrack-v0", {"sensors": "onboard", "delay_steps": 2}),
}
CASES["v4"] = {
    **{
        env_id: (env_id, {}) for env_id in (*spine_gym.SUITES["trunk"], *spine_gym.SUITES["legged"])
    },
    "snapped": ("TensegrityTrunkDamage-v0", {"control_period": 0.1, "action_mode": "residual"}),
    "own path": ("TensegrityTrunkTrack-v0", {"reference": [[0, 0], [0.001, 0]], "duration": 0.48}),
}
CASES["v5"] = {
    **{env_id: (env_id, {}) for env_id in spine_gym.SUITES["core"][-2:]},
    "struck": ("TensegrityTrunkBat-v0", {"control_period": 0.1}),
    "dropouts": ("TensegrityTrunkHardware-v0", {"dropout_rate": 2.0, "control_period": 0.04}),
}
# Small actions would never bring the tip to the ball.
SWINGS = {"struck": np.outer(np.sin(0.45 * np.arange(STEPS + 1)), [1, 0.3, 1, 0.3])}


def rollout(env_id, options, swing=None):
    """Two episodes, the second unseeded. Every fourth row of observation, reward and info."""
    env, rng, rows = gym.make(env_id, **options), np.random.default_rng(0), []
    for seed in (1234, None):
        observation, info = env.reset(seed=seed)
        rows.append({"observation": observation, "reward": 0.0, "ended": [False, False], **info})
        for step in range(1, STEPS + 1):
            action = rng.uniform(-0.03, 0.03, env.action_space.shape)
            action += 0.0 if swing is None else swing[step]
            observation, reward, *ended, info = env.step(action)
            if step % 4 == 0:
                rows.append({"observation": observation, "reward": reward, "ended": ended, **info})
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}
