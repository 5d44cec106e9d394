"""Stages, and the two ways to run a graph of them: on dora in real time, and in lock-step in simulated time.

Start with `stage.Stage` and `context.Context`. `dora_node` runs one stage as a process, `launcher` starts a graph of
such processes, and `lockstep` runs the same graph in one process.
"""
