"""Recording episodes for offline RL."""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import EXAMPLES, need_module, wait_for
from numpy.testing import assert_array_equal

import baselines
from baselines.cli.main import main

WORDS = ["dataset", "--policy", "ppo", "--env", "2DRobust", "--env-option", "duration=0.2"]
COMMAND = [
    sys.executable,
    "-c",
    "import sys; from baselines.cli.main import main; sys.exit(main())",
]


@pytest.fixture
def minari(monkeypatch, tmp_path):
    need_module("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "sets"))
    return pytest.importorskip("minari")


def replayed(dataset, index, seed):
    env, actions = dataset.recover_environment(), dataset[index].actions
    return env, [env.reset(seed=seed)[0], *(env.step(action)[0] for action in actions)]


def test_a_dataset_loads_replays_and_is_never_overwritten(minari, capsys):
    assert main([*WORDS, "--episodes", "23", "--action-noise", "0.1"]) == 0
    assert main(WORDS) == 2 and "never overwritten" in capsys.readouterr().err
    dataset = minari.load_dataset("spine-gym/2DRobust/ppo-v0")
    assert (dataset.total_episodes, dataset.total_steps) == (23, 460)
    env, observations = replayed(dataset, 22, 100_022)
    assert_array_equal(observations, dataset[22].observations)
    policy = baselines.make_policy("ppo", env.unwrapped.task)
    clean = np.array([policy.act(observation, 0) for observation in observations[:-1]])
    assert np.std(dataset[22].actions - clean) == pytest.approx(0.1, rel=0.3)
    chance = baselines.evaluate(
        "random",
        "2DRobust",
        episodes=5,
        seed=100_000,
        env_options={"duration": 0.2, "action_mode": "absolute"},
    )
    assert minari.get_normalized_score(dataset, chance["summary"]["mean_return"]) == pytest.approx(
        0.0
    )


def test_a_dataset_carries_its_robot(minari):
    shutil.copy(EXAMPLES / "horizontal.toml", "horizontal.toml")
    own = ["--spine", "horizontal.toml", "--env-option", "duration=0.1", "--id", "own-v0"]
    assert main(["dataset", "--policy", "is_open_loop", "--episodes", "1", *own]) == 0
    Path("horizontal.toml").unlink()
    dataset = minari.load_dataset("own-v0")
    assert_array_equal(replayed(dataset, 0, 100_000)[1], dataset[0].observations)


def test_a_killed_recording_is_locked_and_then_resumes(minari, capsys):
    with subprocess.Popen([*COMMAND, *WORDS, "--id", "kept-v0", "--episodes", "9999"]) as process:
        try:
            wait_for(lambda: any(Path("sets").glob(".partial*/100002.pkl")), process)
            assert main([*WORDS, "--id", "kept-v0"]) == 2
        finally:
            process.kill()
    assert "another process" in capsys.readouterr().err and not minari.list_local_datasets()
    assert main([*WORDS, "--id", "kept-v0", "--episodes", "3"]) == 0
    assert "Reusing 3 finished" in capsys.readouterr().out
    dataset = minari.load_dataset("kept-v0")
    assert_array_equal(replayed(dataset, 2, 100_002)[1], dataset[2].observations)


def test_a_full_disk_gives_a_message_and_keeps_the_episodes(minari, capsys):
    resource = pytest.importorskip("resource")

    def shrink():  # No file may grow past this size, which is enough for an episode.
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, 60_000))

    words = [*WORDS, "--id", "full-v0", "--episodes", "8"]
    baselines.evaluate("ppo", "2DRobust", env_options={"duration": 0.2})  # Numba's cache is filled.
    ran = subprocess.run([*COMMAND, *words], preexec_fn=shrink, capture_output=True, text=True)
    assert ran.returncode == 2 and "finished episodes are kept" in ran.stderr
    assert main([*words, "--action-noise", "0"]) == 0
    assert "Reusing 8 finished" in capsys.readouterr().out
