"""Calibration from sensor data alone. docs/calibration.md gives the steps."""
