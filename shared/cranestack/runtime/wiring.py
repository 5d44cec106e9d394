"""Whether a stage's methods fit the inputs that the graph gives its node."""

import inspect

from cranestack.errors import InputError
from cranestack.runtime.graph import GraphNode
from cranestack.runtime.stage import Stage


def check_wiring(stage: Stage, node: GraphNode) -> None:
    """Raises `InputError` for an input that `stage` could not take, and logs a timer that would never fire."""
    name = type(stage).__name__
    for input_name in (*node.inputs, *node.timers):
        is_timer = input_name in node.timers
        handler = getattr(stage, f"on_{input_name}", None)
        if handler is None and (is_timer or not hasattr(stage, "on_any")):
            own = [method for method in dir(stage) if method.startswith("on_") and not hasattr(Stage, method)]
            raise InputError(
                f"{node.path}: {name} has no method on_{input_name} for the input {input_name} of the node {node.id}; "
                f"it has: {', '.join(own) or 'none'}"
            )
        if handler is not None and not _accepts(handler, arguments=0 if is_timer else 1):
            accepted = "self" if is_timer else "self, message"
            raise InputError(f"{node.path}: {name}.on_{input_name} must take the arguments ({accepted})")
    if hasattr(stage, "on_tick") and "tick" not in node.timers:
        stage.context.log(f"The node {node.id} has no input such as `tick: dora/timer/millis/100`, so it never ticks.")


def _accepts(handler: object, arguments: int) -> bool:
    try:
        inspect.signature(handler).bind(*[None] * arguments)  # type: ignore[arg-type]
    except TypeError:
        return False
    return True
