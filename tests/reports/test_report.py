import json
from dataclasses import replace
from pathlib import Path

import imageio.v2 as imageio
import pytest
from helpers import benchmark, env_id, need_gl, results
from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

import baselines
from baselines.cli.main import main
from baselines.reports.analysis import analyse
from baselines.reports.board import Board
from baselines.reports.plotting import looks, save_figure
from baselines.reports.report_plots import TaskPlots
from baselines.sweeps.published import published


def test_rows_are_ordered_by_all_tasks():
    places = {"a": "xyz", "b": "xyz", "c": "zyx"}
    rows = [
        {"env": env, "policy": policy, "rank": rank, "repeats": ""}
        for env, order in places.items()
        for rank, policy in enumerate(order, start=1)
    ]
    board = Board(
        {
            "tasks": places,
            "leaderboard": rows,
            "runs": [{"policy": p, "env": "a"} for p in "xyz"],
            "differences": [],
        }
    )
    assert board.order(places) == list("xyz")


def test_a_new_policy_joins_the_report_and_is_set_against_each_other(capsys):
    words = ["--env", "2DTrack", "--env-option", "duration=0.3", "--episodes", "6", "--policy"]
    assert benchmark(*words, "hold", "id_mpc") == 0
    assert main(["examples"]) == 0
    assert benchmark(*words, "mine=examples/custom_controller.py:LookAhead") == 0
    assert [row["policy"] for row in results()["leaderboard"]] == ["id_mpc", "mine", "hold"]
    lines = capsys.readouterr().out.split("between mine and each other policy")[1].splitlines()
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


def test_a_policy_keeps_its_look_and_a_users_stands_out():
    few, many = looks(["pid", "mine"]), looks(["ppo", "id_mpc+tuned", "other", "pid"])
    assert few["pid"] == many["pid"] and few["mine"].is_own and not many["ppo"].is_own
    assert len({(look.marker, look.dashes) for look in looks(baselines.POLICIES).values()}) == len(
        baselines.POLICIES
    )


def test_letters_that_no_font_has_get_one_warning():
    figure = Figure()
    figure.text(0.5, 0.5, "\U0010fffd")
    with pytest.warns(UserWarning, match="no installed font") as caught:
        save_figure(figure, "figure.png")
    assert len(caught) == 1


def test_a_policy_says_what_it_was_given_and_what_it_cost(capsys):
    source = (
        "from baselines.classic import Hold\nclass P(Hold): given, cpu_seconds = 'a hunch', 600"
    )
    Path("mine.py").write_text(source)
    assert (
        benchmark("--policy", "mine.py:P", "--env", "2D", "--episodes", 1, "--against", "ppo") == 0
    )
    for text in (
        capsys.readouterr().out,
        *(Path("out", n).read_text() for n in ("table.tex", "tables.tex", "report.html")),
    ):
        assert all(words in text for words in ("a hunch", "10 min", "from scratch"))


@pytest.mark.parametrize("task", ["2DRobust", "TrunkDamage", "LaikaLift"])
def test_no_legend_is_cut_off_and_the_scores_set_the_axes(task):
    env, whole = env_id(task), published()
    board = Board(analyse(replace(whole, tasks={env: whole.tasks[env]}), {env: range(1000, 1008)}))
    with rc_context({"font.size": 7}):
        figure = TaskPlots(board, env, []).travel()
    figure.draw_without_rendering()
    (legend,), (axes,) = figure.legends, figure.axes
    assert all(figure.bbox.contains(*corner) for corner in legend.get_window_extent().corners())
    scores = [line.get_ydata()[0] for line in axes.lines]
    assert min(scores) / 2 < axes.get_ylim()[0] < axes.get_ylim()[1] < 2 * max(scores)
