"""The simulated rig. Nothing in the control stack imports this package."""
