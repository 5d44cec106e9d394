"""The path-following MPC."""
