"""The `cranestack` command.

`arguments` declares every subcommand. Each has a module of its name here, whose `main(options)` returns the exit code.
"""
