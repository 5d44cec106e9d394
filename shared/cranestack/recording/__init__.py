"""Recording a run, replaying it, and looking at it. docs/recording.md describes the format."""
