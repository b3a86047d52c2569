from spine_gym import Task
from spine_gym.mechanics.structure import structure_of
def failure_error(task: Task) -> float:
    return 2.0 * structure_of(task.spine).length
