"""Make finished sweeps the leaderboard: its page, its report, and the episodes for `--against`.

A policy that the sweeps have not run on a task keeps its published episodes there. A folder whose
name is KEY=VALUE, as `benchmark --vary` makes them, is published as the sweep at that value.
"""

import argparse
import ast
import re
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from matplotlib import rc_context

from baselines.agents.shipped import LONG_RUNS, SHIPPED
from baselines.catalog.registry import TUNABLE
from baselines.catalog.tuned import shipped_tunings
from baselines.reports import aggregate, overall
from baselines.reports.analysis import score_metric
from baselines.reports.board import Board
from baselines.reports.formats import Table, number
from baselines.reports.plotting import save_figure
from baselines.reports.report import write_report
from baselines.storage.documents import Document, write_document
from baselines.sweeps import published
from baselines.sweeps.archive import Archive, open_archive
from baselines.sweeps.jobs import Job, run_job, software
from spine_gym import SUITES
from spine_gym.envs.registration import TASKS, short_name
from spine_gym.files.text import write_text

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
CORE = SUITES["core"]
SHOWN = (  # In the table of the core suite. The report has every policy.
    *("nmpc+tuned", "mppi+tuned", "id_mpc+tuned", "is_mpc+tuned", "pid+tuned", "tip_pid+tuned"),
    *("apg", "scratch_ppo", "ppo", "hold"),
)


def combined(old: Archive, sweeps: list[Archive], options: Document) -> Archive:
    """Return the old runs, with those of the sweeps in place of any that they repeat.

    `options` are the arguments in which their tasks differ from the stock ones.
    """
    whole = Archive(dict(old.tasks), settings=old.settings, versions=sweeps[-1].versions)
    latest = {key: (sweep, run) for sweep in (old, *sweeps) for key, run in sweep.runs.items()}
    for sweep in sweeps:
        whole.tasks |= sweep.tasks
    for found in (each for each in shipped_tunings()["results"] if not each["options"]):
        # A search that kept the defaults changes nothing, so a new run stands for both names.
        plain, tuned = ((found["policy"] + end, found["env"]) for end in ("", "+tuned"))
        for sweep, run in [latest[key] for key in (plain, tuned) if key in latest]:
            if sweep is not old:
                latest |= dict.fromkeys(latest.keys() & {plain} | {tuned}, (sweep, run))
    for (policy, env), (sweep, run) in latest.items():
        job = Job(policy, 0, env, 1.0, None, policy, {}, options, whole.tasks[env], software())
        said, costs = run_job(job).declared, [each["cpu_seconds"] for each in run.training]
        seconds = sum(costs) / len(costs) if costs else said["cpu_seconds"]
        own = {"given": said["given"], "cpu_seconds": seconds, "software": whole.versions}
        episodes = sweep.episodes_of(run)
        if not run.stale and score_metric(whole.tasks[env]).name not in episodes[0]:
            own["stale"] = "it ran before release 0.5.0, and has no settled error"
        whole.add(replace(run, policy=policy, source=policy, published=False, **own), episodes)
    return whole


def reportable(archive: Archive) -> Archive:
    """Leave out stale runs, and those with few seeds, on which all would have to be scored."""
    fresh = {key: run for key, run in archive.runs.items() if not run.stale}
    counts = {key: len({e["seed"] for e in archive.episodes_of(run)}) for key, run in fresh.items()}
    most = {env: max(n for (_, own), n in counts.items() if own == env) for _, env in fresh}
    return replace(archive, runs={k: run for k, run in fresh.items() if counts[k] == most[run.env]})


def freeze_anchors(archive: Archive, version: int) -> None:
    tasks: Document = {}
    for env in (env for env in TASKS if env in archive.tasks):
        metric = score_metric(archive.tasks[env])
        scores = {
            policy: metric.score([e for e in archive.episodes_of(run) if e["scale"] == 1])
            for (policy, own), run in archive.runs.items()
            if own == env
        }
        best = sorted(scores, key=scores.__getitem__)[0 if metric.better == "lower" else -1]
        tasks[env] = {
            "metric": metric.name,
            "best_policy": best,
            "best": float(f"{scores[best]:.6g}"),
        }
    write_document(aggregate.PATH, "anchors", {"version": version, "tasks": tasks})


def core_table(board: Board, docs: str) -> Table:
    """`docs` is the way from the page to the manual's folder."""
    rows = [["Policy", "Aggregate", *(_link(env, docs) for env in CORE)]]
    for row in overall.overall_rows(board, SHOWN):
        cells = [_cell(board, env, row["policy"], list(SHOWN)) for env in CORE]
        score = f"{row['score']['value']:.2f}" if "score" in row else ""
        rows.append([f"`{row['policy']}`", score, *cells])
    return Table("", rows)


def winners_table(board: Board, envs: Sequence[str]) -> Table:
    """Return the best policy of each group on each task."""
    agents = [name for name in SHIPPED if name not in LONG_RUNS]
    groups = {
        "Best controller": [p for p in board.runs if p not in (*SHIPPED, *TUNABLE)],
        "Best agent": agents,
    }
    if any(name in board.rows[env] for name in LONG_RUNS for env in envs):
        groups["Best agent in 30 minutes"] = list(LONG_RUNS)
    rows = [["Task", "Score", *groups]]
    for env in envs:
        best = [next(iter(board.order([env], names)), "") for names in groups.values()]
        cells = [policy and f"`{policy}`: {_cell(board, env, policy, best)}" for policy in best]
        rows.append([_link(env, ""), board.metric(env).heading, *cells])
    return Table("", rows)


def _cell(board: Board, env: str, policy: str, rivals: list[str]) -> str:
    if not (row := board.rows[env].get(policy)):
        return ""
    failed, star = 100 * row["failure_rate"]["value"], policy in board.leaders(env, rivals)
    return number(row["score"]["value"]) + "★" * star + f" ({number(failed)}% fail)" * bool(failed)


def _link(env: str, docs: str) -> str:
    name = short_name(env)
    page = "environments.md#the-hardware-tasks" if "Hardware" in name else "environments.md#tasks"
    page = f"trunk.md#{name.lower()}" if "Trunk" in name else page
    return f"[{name}]({docs}{'legged.md' if env in SUITES['legged'] else page})"


def fill(page: Path, by_place: dict[str, Table]) -> None:
    """Replace what stands between <!-- NAME --> and the next <!-- end -->, for each name."""

    def block(found: re.Match[str]) -> str:
        heading, *body = by_place[found[1]].rows
        lines = [f"| {' | '.join(row)} |" for row in (heading, *body)]
        lines.insert(1, "|---" + "|---:" * (len(heading) - 1) + "|")
        return "\n".join([f"<!-- {found[1]} -->", "", *lines, "", "<!-- end -->"])

    text = page.read_text(encoding="utf-8")
    pattern = f"<!-- ({'|'.join(by_place)}) -->.*?<!-- end -->"
    write_text(page, re.sub(pattern, block, text, flags=re.DOTALL))


def publish_report(archive: Archive, folder: Path, tables: Sequence[str]) -> Board:
    with tempfile.TemporaryDirectory() as scratch:
        board = write_report(archive, Path(scratch))
        for name in ("report.html", *(f"{table}.csv" for table in tables)):
            write_text(folder / name, Path(scratch, name).read_text(encoding="utf-8"))
    return board


def write_second_seeds(archive: Archive) -> None:
    board = publish_report(archive, DOCS / "leaderboard" / "second", ["leaderboard", "episodes"])
    fill(DOCS / "leaderboard.md", {"second": winners_table(board, CORE)})


def write_pages(archive: Archive) -> None:
    files = ("aggregate", "leaderboard", "differences", "episodes")
    board = publish_report(archive, DOCS / "leaderboard", files)
    tables = {
        "core": core_table(board, ""),
        "long": winners_table(board, [e for e in CORE if any(e in SHIPPED[n] for n in LONG_RUNS)]),
        "others": winners_table(board, [env for env in reversed(TASKS) if env not in CORE]),
    }
    fill(ROOT / "README.md", {"core": core_table(board, "docs/")})
    fill(DOCS / "leaderboard.md", tables)
    with rc_context({"font.size": 7}):
        save_figure(overall.overall_figure(board, SHOWN), DOCS / "images" / "core.svg")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path)
    parser.add_argument(
        "--second",
        nargs="+",
        type=Path,
        metavar="FOLDER",
        help="sweeps of the core suite on other seeds, which replace the whole second set",
    )
    parser.add_argument(
        "--anchors",
        type=int,
        metavar="VERSION",
        help="freeze new anchors. Aggregates under different versions cannot be compared",
    )
    args, groups = parser.parse_args(), defaultdict(list)
    for folder in args.folders:
        groups[folder.name * ("=" in folder.name)].append(open_archive(folder))
    stock = groups.pop("", None)
    for name, sweeps in groups.items():
        key, _, value = name.partition("=")
        old = published.varied().get(name, Archive())
        varied = combined(old, sweeps, {key: ast.literal_eval(value)})
        published.publish(varied, published.VARIED / f"{name}.json.gz")
    if stock:
        published.publish(combined(published.published(), stock, {}))
    if args.second:
        second = combined(Archive(), list(map(open_archive, args.second)), {})
        published.publish(second, published.SECOND)
    published.published.cache_clear()
    if args.anchors:
        freeze_anchors(reportable(published.published()), args.anchors)
    write_pages(reportable(published.published()))
    write_second_seeds(published.second_seeds())
