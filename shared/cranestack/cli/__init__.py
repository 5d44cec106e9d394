"""The cranestack command."""
