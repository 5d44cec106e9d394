"""Where the sequencer nodes of the first release look for `Progress`."""

from cranestack.job.progress import Progress

__all__ = ["Progress"]
