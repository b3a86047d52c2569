"""The public forms of the functions that need a spine. Each takes a name, a path or a `Spine`."""

import functools
from collections.abc import Callable
from typing import Concatenate, ParamSpec, TypeVar, cast

from spine_gym.files.spine_file import load_spine
from spine_gym.files.text import PathLike
from spine_gym.mechanics import derivatives, statics, symbolic
from spine_gym.mechanics.spine import Spine

_Rest = ParamSpec("_Rest")
_Result = TypeVar("_Result")


def _loading_spine(
    function: Callable[Concatenate[Spine, _Rest], _Result],
) -> Callable[Concatenate[PathLike | Spine, _Rest], _Result]:
    @functools.wraps(function)
    def loading(spine: PathLike | Spine, *args: _Rest.args, **kwargs: _Rest.kwargs) -> _Result:
        return function(load_spine(spine), *args, **kwargs)

    loading.__module__ = __name__  # Pickle finds a function by its module and name.
    return cast(Callable[Concatenate[PathLike | Spine, _Rest], _Result], loading)


casadi_dynamics = _loading_spine(symbolic.casadi_dynamics)
inverse_statics = _loading_spine(statics.inverse_statics)
state_derivative = _loading_spine(derivatives.state_derivative)
state_jacobians = _loading_spine(derivatives.state_jacobians)
