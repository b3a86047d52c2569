"""The errors that bad input raises."""

KeyPath = tuple[str | int, ...]


class InputError(ValueError):
    """An argument, action or file that cannot be used. The message names the cause and the fix."""


class SpineError(InputError):
    """An invalid spine. `where` is the path of the offending key, as in a spine file."""

    def __init__(self, message: str, where: KeyPath = ()) -> None:
        super().__init__(message)
        self.where = where


class InfeasiblePoseError(InputError):
    """A pose that no cable tensions can hold. `index` is its row in the trajectory."""

    def __init__(self, message: str, index: int = 0) -> None:
        super().__init__(message)
        self.index = index


class UnknownArgumentError(InputError, TypeError):
    """A keyword that an environment does not take. Libraries probe for one by its TypeError."""
