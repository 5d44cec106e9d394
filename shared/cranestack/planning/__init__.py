"""The collision-aware B-spline planner (paper, section IV).

Start with `planner`. It has `search` run an `ensemble` of splines between two `ends`. The ensemble ranks hundreds
of them by the quick bounds of `sweep`, which knows only the `tool`. The best must then pass `scene`, which tests
the whole machine. `service` puts all this to work in the running graph.
"""
