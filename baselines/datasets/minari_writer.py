"""The child process that turns a folder of recorded episodes into a Minari dataset."""

import os
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import minari
from minari.data_collector import EpisodeBuffer

import spine_gym

_BATCH = 20  # Episodes held in memory


def write(folder: Path, job: dict[str, Any]) -> None:
    os.environ["MINARI_DATASETS_PATH"] = str(folder / "minari")
    warnings.filterwarnings("ignore", "`.*` is set to None")  # Only the user can name an author.
    dataset = minari.create_dataset_from_buffers(
        job["dataset_id"],
        [],
        env=job["spec"],
        eval_env=job["spec"],
        algorithm_name=job["algorithm_name"],
        description=job["description"],
        data_format="hdf5",
        requirements=[f"spine-gym>={spine_gym.__version__}"],
    )
    dataset.storage.update_metadata(job["metadata"])
    for first in range(0, len(job["seeds"]), _BATCH):
        files = (folder / f"{seed}.pkl" for seed in job["seeds"][first : first + _BATCH])
        dataset.update_dataset_from_buffer(
            [EpisodeBuffer(**pickle.loads(file.read_bytes())) for file in files]
        )


if __name__ == "__main__":
    write(Path(sys.argv[1]), pickle.load(sys.stdin.buffer))
