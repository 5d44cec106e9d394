"""The collision-aware B-spline planner."""
