import json
from pathlib import Path

import imageio.v2 as imageio
import pytest
from helpers import benchmark, env_id, need_gl, results
from PIL import Image

from baselines.cli.main import main
from baselines.reports.board import Board


def test_rows_are_ordered_by_all_tasks():
    places = {"a": "xyz", "b": "xyz", "c": "zyx"}
    rows = [
        {"env": env, "policy": policy, "rank": rank}
        for env, order in places.items()
        for rank, policy in enumerate(order, start=1)
    ]
    assert Board({"tasks": places, "leaderboard": rows, "runs": []}).order(places) == list("xyz")


def test_a_new_policy_joins_the_report_and_is_set_against_each_other(capsys):
    words = ["--env", "2DTrack", "--env-option", "duration=0.3", "--episodes", "3", "--policy"]
    assert benchmark(*words, "hold", "id_mpc") == 0
    assert main(["examples"]) == 0
    assert benchmark(*words, "mine=examples/custom_controller.py:LookAhead") == 0
    assert [row["policy"] for row in results()["leaderboard"]] == ["id_mpc", "mine", "hold"]
    lines = capsys.readouterr().out.split("mine less each other policy")[1].splitlines()
    assert [line.split()[:2] for line in lines[2:4]] == [["id_mpc", "worse"], ["hold", "better"]]
    assert "floored at 0.001" in Path("out/plots/2DTrack-error_mm.svg").read_text()
    assert Path("out/plots/2DTrack-versus1.pdf").exists()


def test_copying_the_examples_keeps_an_edited_one():
    Path("examples").mkdir()
    Path("examples/nod.csv").write_text("mine")
    assert main(["examples"]) == 0
    assert (
        Path("examples/nod.csv").read_text() == "mine" and Path("examples/test_rig.toml").exists()
    )


def test_the_figure_names_the_cables():
    assert (
        main(["evaluate", "--policy", "hold", "--env-option", "duration=0.1", "--figure", "f.svg"])
        == 0
    )
    assert "cable4" in Path("f.svg").read_text()


@pytest.mark.parametrize("period", [0.01, 0.015, 0.125])
def test_a_gif_shows_policies_side_by_side_in_real_time(period):
    need_gl()
    options = ["duration=0.75", f"control_period={period}", "width=160", "height=128"]
    words = ["--policy", "hold", "is_open_loop", "--video", "v.gif", "--env-option", *options]
    assert main(["evaluate", "--env", env_id("2D"), "--no-figure", "--json", "r.json", *words]) == 0
    seconds = json.loads(Path("r.json").read_text())["task"]["duration"]
    with Image.open("v.gif") as gif:
        delays = [gif.seek(index) or gif.info["duration"] for index in range(gif.n_frames)]
    assert sum(delays) / 1e3 == pytest.approx(seconds, abs=0.02)
    last = imageio.mimread("v.gif")[-1].astype(int)
    assert last.shape[:2] == (128, 320) and abs(last[40:, :160] - last[40:, 160:]).max() > 100
