"""The paper's tables, measured here. docs/benchmarks.md gives the methods.

`cranestack bench NAME` runs the module of that name: `mpc`, `planner`, `sway` or `assembly`. Each offers
`measure(options)`, which returns the figures as plain values, and `plot(figures, axes)`.
"""
