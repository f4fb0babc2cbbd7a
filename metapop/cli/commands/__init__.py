"""The commands, a file each, with a `SUMMARY`, `add_arguments(parser)` and `run(args)`."""
