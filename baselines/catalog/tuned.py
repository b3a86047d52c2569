"""The options that our search found for each controller on each task, which NAME+tuned takes."""

from functools import cache
from pathlib import Path

from baselines.agents.correction import TUNING_VERSION
from baselines.contract.policy import OtherTaskError
from baselines.storage.documents import Document, read_document
from baselines.task_identity import Same, TaskIdentity
from spine_gym.checks import check_integer
from spine_gym.envs.registration import short_name
from spine_gym.tasks.base import BaseTask

PATH = Path(__file__).with_name("tuned.json")


@cache
def shipped_tunings(version: int = TUNING_VERSION) -> Document:
    """Return the search's "protocol", and its "results" for each controller and task."""
    path = PATH if version == TUNING_VERSION else PATH.with_stem(f"tuned_v{version}")
    return read_document(path, "tuned options")


def tuning_for(name: str, task: BaseTask, version: int = TUNING_VERSION) -> Document:
    """Return the result of the search on the stock task that is of the same kind as this one."""
    version = check_integer("tuning_version", version, 1, TUNING_VERSION)
    own = [result for result in shipped_tunings(version)["results"] if result["policy"] == name]
    identity = TaskIdentity.of(task)
    for result in own:
        if TaskIdentity(result["task"]).matches(identity, Same.KIND):
            return dict(result)
    raise OtherTaskError(
        f"{name} has no tuned options for this task on spine {task.spine.name!r}. It has them for "
        f"{', '.join(short_name(result['env']) for result in own)}. Find your own with "
        "`spine-gym tune`."
    )
