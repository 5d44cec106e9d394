"""The files that users write: tasks, rigs and calibrations."""
