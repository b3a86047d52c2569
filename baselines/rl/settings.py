"""The settings of a training run, each with its type, its meaning and its check."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from spine_gym import InputError
from spine_gym.checks import check_choice, check_flag, check_integer, check_number

TEACHERS = ("id_mpc", "pid", "lqr", "lift_feedback", "cpg")
ERROR_INPUTS = ("pose_error", "tip_error")  # The entries of `info` that the second critic can lower
_ALGORITHM_COUNTS = ("n_steps", "n_epochs", "batch_size", "buffer_size", "memory_units")
_ALGORITHM_FRACTIONS = ("gamma", "gae_lambda", "tau", "decay")
_CHECKS: dict[str, Any] = {
    name: check
    for check, names in (
        (partial(check_integer, low=1), "num_envs teacher_steps teacher_envs normalization_steps"),
        (partial(check_integer, low=1, high=100), "evaluation_episodes hold_steps"),
        (partial(check_integer, low=0, high=100), "response_steps"),
        (partial(check_number, above=True), "learning_rate critic_learning_rate output_scale"),
        (
            partial(check_number, above=True),
            "response_damping response_ridge correction_size top_speed",
        ),
        (check_number, "mirror_weight response_effort smoothness failure_cost action_noise"),
        (check_number, "training_timestep training_solver_tolerance finishing_disturbance"),
        (check_number, "training_amplitude"),
        (partial(check_number, high=1.0), "teacher_noise finishing_share curriculum_share"),
        (partial(check_number, low=-20.0, high=5.0), "log_std_init log_std_final"),
        (partial(check_number, low=-1.0, high=1.0), "first_action"),
    )
    for name in names.split()
}


@dataclass(frozen=True)
class TrainingSettings:
    """What recipes.toml and `--hyperparameter` can set.

    Attributes:
        num_envs: How many environments are stepped together.
        learning_rate: The rate at the start. It falls linearly to zero, unless `kl_targets` is set.
        kl_targets: The KL divergence that one PPO update should reach, at the start of training
            and at its end. It falls geometrically, and the learning rate adapts to hold it.
        critic_learning_rate: If set, the critic keeps this rate, however far the actor's falls.
        muon: Whether the hidden layers learn with the Muon optimiser, in place of Adam.
        soap: Whether every layer learns with the SOAP optimiser, unless `muon` is set.
        features: Whether the network reads the task's `features`, and gives the motors' speeds.
        top_speed: With `features`, the share of the motors' top speed that a full output gives.
        hold_steps: With `features`, for how many steps an action is kept, in training only.
        net_arch: The sizes of the hidden layers. None takes the algorithm's default.
        activation: "tanh", "relu", "elu" or "silu". None takes the algorithm's default.
        linear_path: Whether the actor's last layer also reads the input. A teacher implies it.
        output_scale: If this is not 1, the actor's last layer starts at zero, and its inputs are
            multiplied by this. Small corrections are then learnt in small steps.
        log_std_init: The logarithm of PPO's exploration noise at the start.
        log_std_final: If set, a ceiling on that logarithm falls linearly to this value.
        action_noise: The standard deviation of TD3's exploration noise.
        memory: The spans of the agent's fading averages, in steps.
        clock: The period, in steps, of a sine and cosine among the agent's inputs.
        critic_inputs: Entries of `info` that the critic reads. The actor never does.
        mirror_weight: If this is not zero, each sample is also used mirrored, left for right, and
            this weights a loss on the actor's asymmetry.
        response_steps: If this is not zero, a second critic follows each action's effect on the
            true pose errors for this many steps. See response.py, which explains the next three.
        response_damping: That critic's `damping`.
        response_ridge: That critic's `ridge`.
        response_effort: That critic's `effort`, in metres.
        first_action: What the untrained actor sends to every motor, from -1 to 1.
        normalize_observations: Whether inputs are scaled by running statistics.
        normalization_steps: If set, those statistics are frozen after this many steps.
        normalize_rewards: Whether the training signal is scaled by running statistics.
        progress_reward: Whether to train on each step's change in the logarithm of the reward.
        error_reward: Whether to train on -√(1 / reward - 1). On a tracking task, that is minus
            the square root of the error, in units of 2 mm.
        smoothness: The charge, in training, on the mean squared change of action.
        failure_cost: The charge, in training, for a step that ends its episode early.
        charges: For entries of `info`, a weight and a size. In training, a step is charged the
            weight times the square of the amount by which each value exceeds that size.
        teacher: The controller that the agent imitates before PPO starts, or "" for none.
        teacher_steps: For how many steps it does so.
        teacher_envs: How many environments are stepped together meanwhile.
        teacher_noise: The noise on the actions meanwhile, which prepares it for PPO's exploration.
        teacher_options: The teacher's policy options.
        training_timestep: A legged task's physics step, in training only.
        training_accuracy: A tracking task's `accuracy`, in training only.
        training_haste: Whether the compiled engine takes its longest stable step, in training only.
        training_solver_tolerance: A legged task's solver tolerance, in training only.
        training_amplitude: The `amplitude` of random references, in training only.
        finishing_share: The share of the steps, at the end, that train with the task's own physics
            step and accuracy. An agent falls more often at a step that it was not trained with.
        finishing_disturbance: What `disturbance_scale` is multiplied by during those steps.
        curriculum_share: The share of the steps, at the start, over which `disturbance_scale` rises
            from zero to the task's own.
        correction_size: With `--on`, how far a full action moves the controller's.
        evaluation_episodes: How many episodes each point of the learning curve has.
        algorithm: The remaining arguments, which go to the stable-baselines3 algorithm.
    """

    num_envs: int
    learning_rate: float
    kl_targets: Sequence[float] = ()
    critic_learning_rate: float | None = None
    muon: bool = False
    soap: bool = False
    features: bool = False
    top_speed: float = 1.0
    hold_steps: int = 1
    net_arch: Any = None
    activation: str | None = None
    linear_path: bool = False
    output_scale: float = 1.0
    log_std_init: float | None = None
    log_std_final: float | None = None
    action_noise: float | None = None
    memory: Sequence[float] = ()
    clock: float = 0.0
    critic_inputs: Sequence[str] = ()
    mirror_weight: float = 0.0
    response_steps: int = 0
    response_damping: float = 1.0
    response_ridge: float = 0.01
    response_effort: float = 0.002
    first_action: float = 0.0
    normalize_observations: bool = False
    normalization_steps: int | None = None
    normalize_rewards: bool = False
    progress_reward: bool = False
    error_reward: bool = False
    smoothness: float = 0.0
    failure_cost: float = 0.0
    charges: dict[str, Sequence[float]] = field(default_factory=dict)
    teacher: str = ""
    teacher_steps: int = 20_000
    teacher_envs: int = 8
    teacher_noise: float = 0.0
    teacher_options: dict[str, Any] = field(default_factory=dict)
    training_timestep: float | None = None
    training_accuracy: str | None = None
    training_haste: bool = False
    training_solver_tolerance: float | None = None
    training_amplitude: float | None = None
    finishing_share: float = 0.0
    finishing_disturbance: float = 1.0
    curriculum_share: float = 0.0
    correction_size: float = 0.1
    evaluation_episodes: int = 4
    algorithm: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def names(cls) -> list[str]:
        return [each.name for each in fields(cls) if each.name != "algorithm"]

    @classmethod
    def parse(cls, values: dict[str, Any]) -> "TrainingSettings":
        """Sort the flat keys that a recipe or a stored run has."""
        own = {name: values[name] for name in cls.names() if name in values}
        return cls(**own, algorithm={k: v for k, v in values.items() if k not in own})

    def __post_init__(self) -> None:
        for name in ("teacher_options", "charges"):
            if not isinstance(value := getattr(self, name), dict):
                raise InputError(f"{name} must be a dictionary, got {value!r}.")
        self._check_numbers()
        self._check_lists()
        for each in fields(self):
            if each.type is bool:
                check_flag(each.name, getattr(self, each.name))
        check_choice("teacher", self.teacher, ("", *TEACHERS))
        if self.activation is not None:
            check_choice("activation", self.activation, ("tanh", "relu", "elu", "silu"))
        if self.teacher and not self.normalize_observations:
            raise InputError("a teacher needs normalize_observations=True.")
        if self.progress_reward and self.error_reward:
            raise InputError("progress_reward and error_reward cannot both be on. Turn one off.")
        if self.features and (self.teacher or self.mirror_weight):
            raise InputError("features cannot go with a teacher or mirror_weight. Turn one off.")
        self._check_algorithm()
        if self.response_steps:
            self._check_response()

    def _check_response(self) -> None:
        if self.normalize_observations or not set(self.critic_inputs[-1:]) & set(ERROR_INPUTS):
            raise InputError(
                "response_steps needs normalize_observations=False, and 'pose_error' or "
                "'tip_error' last in critic_inputs. Set response_steps=0 to train without it."
            )
        if self.algorithm.get("n_steps", 0) < 2 * self.response_steps + 2:
            raise InputError("n_steps must be more than twice response_steps. Raise it.")

    def _check_numbers(self) -> None:
        for name, check in _CHECKS.items():
            is_unset = getattr(self, name) is None and getattr(type(self), name, 0) is None
            if not is_unset:
                check(name, getattr(self, name))
        if self.clock != 0:
            check_number("clock", self.clock, 2.0, above=True)

    def _check_lists(self) -> None:
        examples = {"memory": "[1,8]", "critic_inputs": "['speed']", "kl_targets": "[0.02,0.004]"}
        for name, example in examples.items():
            if not isinstance(value := getattr(self, name), list | tuple):
                raise InputError(f"{name} must be a list, such as {example}, got {value!r}.")
        for name, charge in self.charges.items():
            if not isinstance(charge, list | tuple) or len(charge) != 2:
                raise InputError(f"the charge on {name} must be [weight, size], got {charge!r}.")
            for value in charge:
                check_number(f"each number in the charge on {name}", value)
        for span in self.memory:
            check_number("each span of memory", span, 1.0)
        for target in self.kl_targets:
            check_number("each of kl_targets", target, above=True)
        if len(self.kl_targets) not in (0, 2):
            raise InputError("kl_targets must be two numbers: for the start, and for the end.")

    def _check_algorithm(self) -> None:
        """SB3 accepts most bad values, and then fails or learns nothing once the run has begun."""
        for name, value in self.algorithm.items():
            if name == "steps":
                raise InputError("steps is not a hyperparameter. Use --steps.")
            if name in _ALGORITHM_COUNTS:
                check_integer(name, value, 1)
            elif name in _ALGORITHM_FRACTIONS:
                check_number(name, value, 0.0, 1.0)
            elif isinstance(value, str) and not value.startswith("auto"):
                raise InputError(
                    f"hyperparameter {name} cannot be the text {value!r}. Give a number."
                )
