"""Autonomous block assembly for cranes with a swinging gripper.

The public surface is the commands, file formats, streams and datagrams: see docs/interfaces.md.
"""
