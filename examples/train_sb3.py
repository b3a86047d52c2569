"""Train with stable-baselines3 directly, then score the result.

python examples/train_sb3.py [STEPS]
"""

import sys
from pathlib import Path

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import baselines
from baselines.rl.vec_env import SpineVecEnv

ENV_ID, FOLDER = "TensegritySpine2DTrack-v0", Path("runs/my_ppo")

env = VecNormalize(SpineVecEnv(ENV_ID, 32, stagger=8, action_mode="residual"), gamma=0.9)
settings = {"log_std_init": -2.0}
model = PPO("MlpPolicy", env, n_steps=32, batch_size=256, gamma=0.9, policy_kwargs=settings, seed=0)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
FOLDER.mkdir(parents=True, exist_ok=True)
model.save(FOLDER / "model.zip")
env.save(str(FOLDER / "vecnormalize.pkl"))

result = baselines.evaluate(FOLDER / "model.zip", ENV_ID, env_options={"action_mode": "residual"})
print(f"RMS error: {result['summary']['rms_position_error_mm']:.2f} mm")
