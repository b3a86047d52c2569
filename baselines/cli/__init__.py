"""The commands of `spine-gym`. Each module has `add_arguments(parser)` and `run(args)`."""
