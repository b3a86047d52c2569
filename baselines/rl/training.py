"""Trains an agent into a run folder that survives interruption."""

import pickle
import signal
import threading
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecEnv, VecMonitor, VecNormalize
from threadpoolctl import threadpool_limits

from baselines.agents.agent import Agent, Normalization, check_task, load_agent, save_agent
from baselines.agents.correction import pinned
from baselines.agents.run_inputs import (
    START,
    keep_inputs,
    kept_controller,
    require_same_inputs,
    with_kept_inputs,
)
from baselines.contract.policy import Policy
from baselines.environments import make_env, task_of
from baselines.rl import sb3
from baselines.rl.adaptive_ppo import AdaptivePpo
from baselines.rl.batches import make_batch
from baselines.rl.correction import CorrectedBatch
from baselines.rl.curves import curve_metric, score_agent, write_curve
from baselines.rl.imitation import imitate
from baselines.rl.recipe import Recipe
from baselines.rl.settings import TrainingSettings
from baselines.rl.shaping import Shaped, WithCriticInputs, WithMemory
from baselines.rl.stored_models import load_model
from baselines.rl.symmetry import symmetry_of
from baselines.rl.vec_env import SpineVecEnv
from baselines.storage.documents import (
    Document,
    dump_document,
    read_document,
    write_document,
)
from baselines.storage.locking import exclusive
from baselines.storage.versions import package_versions
from baselines.task_identity import Same, TaskIdentity
from spine_gym import InputError, Task
from spine_gym.checks import check_integer
from spine_gym.files.text import atomic_path
from spine_gym.progress import Progress
from spine_gym.tasks.base import BaseTask
from spine_gym.tasks.feature_map import feature_map_of

_EVALUATIONS, _EARLIEST = 10, 80  # The curve has a point at each tenth, and a few before the first.
_STAGGER = 8
_CRITIC_VARIANCE = 0.01  # Of the critic's own inputs, which a warm start does not measure
_SCHEDULE = "_update_current_progress_remaining"  # The method by which SB3 moves its schedules on
_BUFFER_ENTRY = "replay_buffer.pkl"


def stored_recipe(folder: Path) -> Recipe:
    if not (folder / "run.json").is_file():
        raise InputError(f"{folder} is not a training run: it has no run.json.")
    return Recipe(**read_document(folder / "run.json", "run")["recipe"])


def stored_curve(folder: Path) -> list[Document]:
    return list((sb3.read_checkpoint(folder / "model.zip")[1] or {})["curve"])


def train(
    recipe: Recipe,
    folder: Path,
    *,
    resume: bool = False,
    threads: int = 1,
    checkpoint_seconds: float = 30.0,
    make_policy: Callable[..., Policy] | None = None,
    start: Agent | None = None,
) -> Document:
    """Train until the budget is spent or a signal arrives. Returns the latest evaluation.

    `make_policy` builds a recipe's teacher or controller from its name and the task. `start` is
    the agent that the recipe's `start` names.
    """
    check_integer("threads", threads, 1)
    if not resume and (folder / "run.json").exists():
        raise InputError(
            f"{folder} already holds a run. Continue it with --resume {folder}, or choose another "
            "folder with --out."
        )
    if (folder / "agent.npz").exists() and not (folder / "model.zip").exists():
        raise InputError(
            f"{folder} has a trained agent but no model.zip to go on from, and training would "
            f"overwrite that agent. Use --from {folder}, with another folder for --out."
        )
    torch.set_num_threads(threads)
    torch.set_flush_denormal(True)  # Tiny running averages would slow every update.
    torch.distributions.Distribution.set_default_validate_args(False)  # They cost time
    if not resume:
        require_same_inputs(folder, recipe.env, recipe.env_options, recipe.on)
    start = start or (load_agent(folder / START) if recipe.start else None)
    stage = partial(_Trainer, recipe, folder, threads, checkpoint_seconds, make_policy, start)
    trainer = stage()
    with exclusive(folder), threadpool_limits(1, "blas"):
        if not resume:
            keep_inputs(folder, recipe.env, recipe.env_options, recipe.on)
        if start and not resume:
            save_agent(start, folder / START)
        if start and not (folder / "model.zip").exists():
            trainer.start_from(start)
        elif recipe.settings.teacher and not (folder / "model.zip").exists():
            assert make_policy is not None
            trainer.warm_start(make_policy)
        with _deferred_signals() as stop:
            latest = trainer.run(stop)
            if recipe.settings.finishing_share and not stop.is_set():
                trainer = stage(finishing=True)
                latest = trainer.run(stop)
            return latest


def _wrapped(
    batch: SpineVecEnv, settings: TrainingSettings, is_warm: bool
) -> tuple[VecNormalize, int]:
    """Return the environment that SB3 trains on, and how many of its inputs are the critic's."""
    env: VecEnv = Shaped(VecMonitor(batch), settings)
    if settings.memory or settings.clock:
        env = WithMemory(env, settings.memory, settings.clock)
    critic_only = 0
    if settings.critic_inputs:
        env = revealing = WithCriticInputs(env, settings.critic_inputs)
        critic_only = revealing.added
    # A warm start brings its own scaling, to which nothing must be added.
    limits: dict[str, Any] = {"epsilon": 1e-12} if is_warm else {}
    scaled = VecNormalize(
        env,
        norm_obs=settings.normalize_observations,
        norm_reward=settings.normalize_rewards,
        gamma=settings.algorithm.get("gamma", 0.99),
        **limits,
    )
    return scaled, critic_only


class _Trainer(BaseCallback):
    """Runs one stage of training, from the folder's checkpoint if it has one."""

    def __init__(
        self,
        recipe: Recipe,
        folder: Path,
        threads: int,
        interval: float,
        make_policy: Any,
        start: Agent | None = None,
        finishing: bool = False,
    ) -> None:
        super().__init__()
        self._recipe, self._folder, self._interval = recipe, folder, interval
        self._settings = settings = recipe.settings
        env, options = with_kept_inputs(folder, recipe.env, recipe.env_options)
        coarse = _coarse(settings, "timestep", "accuracy", "solver_tolerance")
        if "reference" not in options:
            coarse |= _coarse(settings, "amplitude")
        self._last_share = 1 - settings.finishing_share  # Of the budget, at which the stage ends
        if finishing:
            coarse, self._last_share = _coarse(settings, "solver_tolerance"), 1.0

        # The agent that it starts from has had a budget of its own.
        self._inherited = (start.about.get("cpu_seconds") or 0.0) if start else 0.0
        saved = folder / "agent.npz"
        earlier = load_agent(saved) if saved.exists() else start
        task = task_of(make_env(env, options))
        self._feature_map = None
        if settings.features or recipe.algo == "apg":
            if recipe.on or not isinstance(task, Task) or task.wrapping.wrappers:
                raise InputError(
                    "features are for a fixed spine with no wrappers, and not for --on."
                )
            kept = earlier.feature_map if earlier else None
            self._feature_map = kept or feature_map_of(task, settings.top_speed)

        # The agent applies its features and its action repeat itself, wherever it is scored.
        native: dict[str, Any] = {}
        self._action_repeat = self._hold = task.presentation.action_repeat
        if task.presentation.is_applied:  # Under the task's wrappers
            self._action_repeat = 1
        elif not task.presentation.is_plain:
            options |= {"features": False, "action_repeat": 1}
        if settings.features and recipe.algo != "apg":
            self._hold = self._hold if self._hold > 1 else settings.hold_steps
            native = {"features": self._feature_map, "action_mode": task.actions.mode}
        if self._hold > 1 and not task.presentation.is_applied:
            native["action_repeat"] = self._hold
        if settings.training_haste and not finishing and recipe.engine == "compiled":
            native["accuracy"] = "fastest"

        def wrap(envs: Any) -> Any:
            if not recipe.on:
                return envs
            source = kept_controller(folder, recipe.on)
            make = partial(make_policy, source, envs.task, **pinned(source, recipe.on_options))
            return CorrectedBatch(envs, make, settings.correction_size)

        running: dict[str, Any] = {
            "stagger": _STAGGER,
            "num_threads": threads,
            "engine": recipe.engine,
            "wrap": wrap,
        }
        batch = SpineVecEnv(env, settings.num_envs, native=native, **running | coarse | options)
        self._batch, self._full_scale = batch, batch.env.get_attr("disturbance_scale")[0]
        if finishing:
            self._full_scale *= settings.finishing_disturbance
        space: Any = batch.action_space
        is_wider = np.isfinite(space.high) & (space.high > 1)
        if (space.low > -1).any() or (space.high < 1).any() or is_wider.any():
            raise InputError(
                f"an agent's actions run from -1 to 1, and this task's are {space}. Add "
                "gymnasium's RescaleAction wrapper."
            )
        self._env, critic_only = _wrapped(batch, settings, bool(settings.teacher or recipe.start))
        self._judge = wrap(
            make_batch(env, settings.evaluation_episodes, AutoresetMode.DISABLED, 1, **options)
        )
        if start and not (folder / "model.zip").exists():
            _check_start(recipe, start, self._judge.task)
        self._about: Document = asdict(recipe) | {
            "task": self._judge.task.describe(),
            "threads": threads,
            "versions": package_versions("stable-baselines3", "torch"),
        }
        if self._action_repeat > 1:
            self._about["action_repeat"] = self._action_repeat
        self._curve: list[Document] = []
        self._cpu_seconds = 0.0
        self._checkpoint = folder / "model.zip"
        if self._checkpoint.exists():
            self._load()
        else:
            self.model = sb3.new_model(recipe, self._env, critic_only)
        self._error = curve_metric(self._judge.task, self._curve)
        self.model.feature_map = self._feature_map  # type: ignore[attr-defined]
        if isinstance(self.model, AdaptivePpo) and settings.mirror_weight:
            self.model.symmetry = symmetry_of(self._judge.task, settings)
        if isinstance(self.model, AdaptivePpo) and settings.response_steps:
            is_tip = settings.critic_inputs[-1] == "tip_error"
            self.model.error_weights = (
                [1.0] * 3 if is_tip else self._judge.task.structure.lever.tolist()
            )

    def warm_start(self, make_policy: Callable[..., Policy]) -> None:
        recipe, started = self._recipe, time.process_time()
        settings = self._settings
        print(f"Imitating {settings.teacher} for {settings.teacher_steps:,} steps.", flush=True)
        env, options = with_kept_inputs(self._folder, recipe.env, recipe.env_options)
        options = _coarse(settings, "solver_tolerance") | options
        envs = make_batch(
            env, settings.teacher_envs, num_threads=1, engine=recipe.engine, **options
        )
        teacher = partial(make_policy, settings.teacher, envs.task, **settings.teacher_options)
        rng = np.random.default_rng((recipe.seed, 1, 1))
        self._use_scaling(imitate(self.model.policy, envs, teacher, settings, rng))
        self._cpu_seconds = time.process_time() - started

    def start_from(self, agent: Agent) -> None:
        sb3.adopt_agent(self.model, agent)
        self._cpu_seconds = self._inherited  # Its training counts too.
        if self._env.norm_obs:
            self._use_scaling(agent.normalization)

    def _use_scaling(self, scaling: Normalization) -> None:
        moments: Any = self._env.obs_rms
        seen, self._env.clip_obs = len(scaling.mean), scaling.clip
        moments.mean[:seen], moments.var[:seen] = scaling.mean, scaling.deviation.astype(float) ** 2
        moments.var[seen:] = _CRITIC_VARIANCE
        self._freeze_scaling()

    def run(self, stop: threading.Event) -> Document:
        recipe, model = self._recipe, self.model
        self._write_recipe()
        model.set_logger(configure(str(self._folder / "tensorboard"), ["tensorboard"]))
        # Far above any evaluation seed, apart for each training seed, and new after a resume.
        rng = np.random.default_rng((recipe.seed, model.num_timesteps))
        self._env.seed(int(rng.integers(2**32, 2**62)))
        if model.num_timesteps:  # Loading a model rewinds its exploration noise to the start.
            set_random_seed(int(rng.integers(2**32)))
        self._stop, self._saved_at = stop, time.monotonic()
        self._cpu_origin = time.process_time() - self._cpu_seconds
        vars(model)[_SCHEDULE] = lambda *_: None  # `_on_rollout_start` moves the schedules on.
        whole, unit = (
            (recipe.steps, "step")
            if recipe.steps
            else (round(60 * (recipe.minutes or 0)), "second")
        )
        with Progress(whole, unit, min(round(whole * self._spent()), whole)) as self._progress:
            self._whole = whole
            if not self._has_had_its_share():
                self._save()
                self._follow_curriculum()
                # The schedules span the whole run, so a stage that ends sooner is stopped instead.
                left = recipe.steps - model.num_timesteps if recipe.steps else 2**62
                model.learn(left, self, reset_num_timesteps=False, log_interval=10)
            if not recipe.steps and self._spent() >= 1:
                self._recipe = recipe = recipe.with_budget(
                    max(model.num_timesteps, 1), recipe.minutes
                )
                self._about |= asdict(recipe)
            if not self._curve or self._curve[-1]["steps"] != model.num_timesteps:
                self._evaluate()
            self._save()
            self._write_recipe()
        write_curve(self._curve, self._folder, f"{recipe.algo} on {recipe.env}", self._error)
        model.logger.close()
        return self._curve[-1]

    def _write_recipe(self) -> None:
        stored = {key: self._about[key] for key in ("task", "versions")}
        write_document(self._folder / "run.json", "run", {"recipe": asdict(self._recipe)} | stored)

    def _spent(self) -> float:
        """Return the share of the budget that has been used."""
        if self._recipe.steps:
            return float(self.model.num_timesteps / self._recipe.steps)
        seconds = time.process_time() - self._cpu_origin - self._inherited
        return seconds / (60 * (self._recipe.minutes or 0.0))

    def _has_had_its_share(self) -> bool:
        """A run always takes some steps, even if setting it up has used its minutes."""
        return self.model.num_timesteps > 0 and self._spent() >= self._last_share

    def _on_step(self) -> bool:
        self.model.num_timesteps += (
            (self._hold - 1) * self._batch.num_envs * (not self._is_stage_over)
        )
        return not (self._stop.is_set() or self._is_stage_over)

    def _follow_curriculum(self) -> None:
        """Raise the disturbances to their full size in ten stages."""
        ramp = self._settings.curriculum_share
        share = min(int(10 * self._spent() / ramp + 1e-9) / 10, 1.0) if ramp else 1.0
        if ramp or self._settings.finishing_share:
            self._batch.env.set_attr("disturbance_scale", share * self._full_scale)

    def _on_rollout_start(self) -> None:
        steps, spent = self.model.num_timesteps, self._spent()
        self._is_stage_over = self._has_had_its_share()
        # Taken at a rollout's end, this would give the last rollout a learning rate of zero.
        self.model._current_progress_remaining = max(1 - spent, 0.0)
        self._follow_curriculum()
        self._progress.advance(min(round(self._whole * spent), self._whole) - self._progress.done)
        last = self._curve[-1]["steps"] if self._curve else -np.inf
        budget = self._recipe.steps or steps / max(spent, 1e-9)  # As far as it can be foreseen
        if steps > last and steps >= last + np.clip(
            last, budget / _EARLIEST, budget / _EVALUATIONS
        ):
            self._evaluate()
        if time.monotonic() - self._saved_at >= self._interval:
            self._save()
        if steps >= (self._settings.normalization_steps or np.inf):
            self._freeze_scaling()

    def _freeze_scaling(self) -> None:
        if self._env.norm_obs:
            moments: Any = self._env.obs_rms
            moments.count = 1e30  # Any later sample has no weight.

    def _agent(self) -> Agent:
        self._cpu_seconds = time.process_time() - self._cpu_origin
        spent = {"trained_steps": self.model.num_timesteps, "cpu_seconds": round(self._cpu_seconds)}
        return sb3.export_agent(self.model, sb3.normalization_of(self._env), self._about | spent)

    def _evaluate(self) -> None:
        agent, started = self._agent(), time.process_time()
        scores = score_agent(agent, self._judge)
        self._cpu_origin += time.process_time() - started  # Scoring is no cost of the method.
        spent = {"steps": self.model.num_timesteps, "cpu_seconds": round(self._cpu_seconds, 1)}
        row = spent | scores  # An older run keeps the columns that it began with.
        self._curve.append({key: row[key] for key in (self._curve or [row])[0]})
        for name, value in scores.items():
            self.model.logger.record(f"eval/{name}", value)
        self.model.logger.dump(self.model.num_timesteps)
        self._progress.note(f"{self._error.heading}: {scores[self._error.name]:.3g}")

    def _moments(self) -> dict[str, Any]:
        names = ["ret_rms", "obs_rms"] if self._env.norm_obs else ["ret_rms"]
        return {name: getattr(self._env, name) for name in names}

    def _save(self) -> None:
        """One file holds all that a resume needs, so a kill never leaves parts that disagree."""
        agent = self._agent()
        scaling = agent.normalization
        checkpoint = {
            "about": agent.about,
            "curve": self._curve,
            "normalization": {
                "mean": scaling.mean.tolist(),
                "deviation": scaling.deviation.tolist(),
                "clip": min(scaling.clip, 1e30),
            },
            "moments": {
                name: {key: np.asarray(value).tolist() for key, value in vars(moments).items()}
                for name, moments in self._moments().items()
            },
        }
        with atomic_path(self._checkpoint) as scratch:
            self.model.save(scratch, exclude=[_SCHEDULE])
            with zipfile.ZipFile(scratch, "a") as archive:
                archive.writestr(sb3.CHECKPOINT_ENTRY, dump_document("checkpoint", checkpoint))
                if isinstance(self.model, OffPolicyAlgorithm):
                    archive.writestr(_BUFFER_ENTRY, pickle.dumps(self.model.replay_buffer))
        save_agent(agent, self._folder / "agent.npz")
        self._saved_at = time.monotonic()

    def _load(self) -> None:
        data, checkpoint = sb3.read_checkpoint(self._checkpoint)
        if checkpoint is None:
            raise InputError(f"{self._checkpoint} belongs to no run. Choose another folder.")
        trained = TaskIdentity(checkpoint["about"]["task"])
        if changed := trained.differences(TaskIdentity(self._about["task"]), Same.SETTINGS):
            raise InputError(f"{self._folder} was trained on another task: {'; '.join(changed)}.")
        self._curve, self._cpu_seconds = checkpoint["curve"], checkpoint["about"]["cpu_seconds"]
        if self._env.norm_obs:
            self._env.clip_obs = checkpoint["normalization"]["clip"]
        for name, moments in self._moments().items():
            vars(moments).update({k: np.array(v) for k, v in checkpoint["moments"][name].items()})
        algorithm = sb3.CLASSES[self._recipe.algo]
        self.model = load_model(algorithm, self._checkpoint, data, self._env)
        if isinstance(self.model, OffPolicyAlgorithm):
            with zipfile.ZipFile(self._checkpoint) as archive:
                self.model.replay_buffer = pickle.loads(archive.read(_BUFFER_ENTRY))


def _check_start(recipe: Recipe, agent: Agent, task: BaseTask) -> None:
    """Refuse an agent whose inputs or outputs would mean something else in this run."""
    name = f"the agent {recipe.start}"
    check_task(name, agent.about | {"on": recipe.on}, agent.shape, task, allow_other_task=True)
    trained = TaskIdentity(agent.about["task"])
    if changed := trained.differences(TaskIdentity.of(task), Same.INTERFACE):
        raise InputError(
            f"{name} would start from nonsense, since {' and '.join(changed)}. Keep the agent's "
            "own setting, or train without --from."
        )


def _coarse(settings: TrainingSettings, *names: str) -> dict[str, Any]:
    """Those of the environment's arguments that the recipe sets for training alone."""
    return {name: value for name in names if (value := getattr(settings, f"training_{name}"))}


@contextmanager
def _deferred_signals() -> Iterator[threading.Event]:
    """Turn Ctrl-C and SIGTERM into a request, so that training stops between updates."""
    stop = threading.Event()
    on_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if on_main else ()
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
