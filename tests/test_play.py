"""`spine-gym play`: its simulation, and the whole of it in a browser."""

import os
import queue
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import THREE_MOTORS, need, need_module

from baselines.cli.main import main
from baselines.play.game import Game
from baselines.sweeps.plan import Entry


def game_of(task, *policies, **options):
    return Game(task, options, [Entry(name, name, {}) for name in policies], 0)


def run_for(game, seconds):
    for _ in range(round(seconds / game.sim.dt)):
        game.step(np.zeros((game.sim.model.nbody, 6)))
    assert not game.ended


@pytest.mark.parametrize("task", ["2D", "2DHardware"])
def test_each_policy_takes_a_spine_to_its_steered_target_and_runs_past_the_episodes_end(task):
    game = game_of(task, "id_mpc", "ppo", duration=0.2)
    game.turn(0, 0.5)
    for index in (0, 1):
        game.switch(index)
        run_for(game, 1.5)
        angle = np.pi / 32
        assert game.sim.state[:2] == pytest.approx(
            [0.1 * np.sin(angle), 0.1 * np.cos(angle)], abs=3e-3
        )


def test_r_starts_the_next_episode_after_a_failure_and_a_dial_ignores_nan():
    game = game_of("TrunkBat", "hold")
    first = game.sim.plant.noise_seed
    game.restart()
    assert game.sim.plant.noise_seed == first
    game.ended = "The episode has failed: tangled."
    game.restart()
    assert not game.ended and game.sim.plant.noise_seed != first
    steered = game_of("2D", "pid")
    steered.turn(0, 0.5)
    steered.turn(0, float("nan"))
    assert steered.settings[0] == 0.5


def test_belka_walks_and_laika_lifts_as_steered():
    walker, lifter = (
        game_of("BelkaWalk", "cpg"),
        game_of("LaikaLift", "lift_feedback", disturbance_scale=0),
    )
    walker.turn(0, 0.3)
    run_for(walker, 4.0)
    start = walker.sim.state[:2]
    run_for(walker, 2.0)
    assert np.linalg.norm(walker.sim.state[:2] - start) == pytest.approx(0.6, rel=0.15)
    lifter.turn(0, 2.0)
    lifter.turn(1, 2.0)
    run_for(lifter, 7.5)
    heights = lifter.sim.step(lifter.sim.last_command)[4]["foot_heights"]
    assert heights == pytest.approx([0, 0, 0.02, 0], abs=0.005)


@pytest.mark.parametrize(("first", "second"), [(1, 2), (2, 1)])
def test_laika_lowers_one_foot_before_it_lifts_another(first, second):
    game = game_of("LaikaLift", "lift_feedback", disturbance_scale=0)
    game.turn(0, 2.0)
    for foot in (first, second):
        game.turn(1, foot)
        run_for(game, 9.0)
        heights = game.sim.step(game.sim.last_command)[4]["foot_heights"]
        assert heights == pytest.approx(0.02 * np.eye(4)[foot], abs=0.005)


@pytest.mark.parametrize(
    ("task", "policy"),
    [("TrunkTrack", policy) for policy in ("tip_pid", "nmpc", "scratch_ppo", "corrected_pid")]
    + [("TrunkHardware", policy) for policy in ("nmpc+tuned", "apg")],
)
def test_the_trunks_tip_goes_where_it_is_steered(task, policy):
    game = game_of(task, policy)
    game.turn(0, 0.5)
    run_for(game, 3.0)
    workspace = game.sim.task.workspace
    goal = workspace.tips(workspace.towards(np.array([0.5 * 0.75, 0.0])))
    assert goal[0] > 0.05 and game.sim.state[-12:-9] == pytest.approx(goal, abs=0.008)


def test_a_spine_with_few_motors_is_steered():
    game = game_of("3DRobust", "id_mpc", spine=THREE_MOTORS)
    game.turn(0, 0.75)
    run_for(game, 1.5)
    assert abs(game.sim.state[-12]) > 0.02


def test_a_busy_port_and_a_missing_viewer_get_a_message(capsys, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert main(["play", "--env", "2D", "--policy", "hold", "--port", str(port)]) == 2
    assert f"cannot listen on port {port}" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "baselines.play.viewer", None)
    assert main(["play"]) == 2 and "pip install" in capsys.readouterr().err


def listening_addresses(port):
    """The local addresses of the sockets that listen on a port, in the kernel's hexadecimal."""
    rows = [
        line.split()
        for name in ("tcp", "tcp6")
        if (p := Path("/proc/net", name)).exists()
        for line in p.read_text().splitlines()[1:]
    ]
    return {
        row[1].split(":")[0]
        for row in rows
        if row[3] == "0A" and int(row[1].split(":")[1], 16) == port
    }


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_keys_and_the_mouse_work_in_a_browser_and_ctrl_c_ends_it_all():
    need_module("playwright")
    need(shutil.which("chromium"), "Chromium")
    from playwright.sync_api import sync_playwright

    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = [
        "play",
        "--env",
        "2D",
        "--policy",
        "is_open_loop",
        "pid",
        "--no-browser",
        "--port",
        str(port),
    ]
    command = [
        sys.executable,
        "-c",
        "import sys; from baselines.cli.main import main; sys.exit(main())",
    ]
    process = subprocess.Popen(
        [*command, *words], stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    lines = queue.Queue()
    threading.Thread(
        target=lambda: [lines.put(line) for line in process.stdout], daemon=True
    ).start()

    def until(pattern, act=lambda: None):
        """Repeat an action until a line is printed, since the page takes a while to connect."""
        deadline = time.monotonic() + 120
        while time.monotonic() < deadline and process.poll() is None:
            act()
            time.sleep(1.0)
            while not lines.empty():
                if found := re.search(pattern, lines.get()):
                    return found
        pytest.fail(f"it never printed {pattern}")

    try:
        until(f"localhost:{port}/")
        assert listening_addresses(port) == {"0100007F"}
        with sync_playwright() as driver:
            flags = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader"]
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
            page = browser.new_page(viewport={"width": 520, "height": 420})
            page.goto(f"http://127.0.0.1:{port}/")

            def push():
                page.mouse.move(380, 330)
                page.keyboard.down("Control")
                for act in (page.mouse.down, lambda: page.mouse.move(500, 330), page.mouse.up):
                    time.sleep(0.7)
                    act()
                time.sleep(0.7)
                page.keyboard.up("Control")

            until(
                "Reset", lambda: (page.mouse.click(480, 330), page.keyboard.press("r", delay=150))
            )
            pushed = until(r"Pushed vertebra1 with up to [1-9].* moved by ([1-9][\d.]+) mm", push)
            assert float(pushed[1]) < 50
            until("Bend: 0.25", lambda: page.keyboard.press("ArrowRight", delay=150))
            until("Policy: pid", lambda: page.keyboard.press("2", delay=150))
            until("Paused", lambda: page.keyboard.press("Space", delay=150))
            browser.close()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(30) == 0 and not listening_addresses(port)
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
    finally:
        process.kill()
