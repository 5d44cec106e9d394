"""The pick-up and placement routines. Its progress is on disk before any order goes out."""

from cranestack.job.progress import Progress
from cranestack.job.sequencer import Sequencer
from cranestack.job.site import Site
from cranestack.link.permit import GuardPermit
from cranestack.messages import Command, Controls, GripperState, GuardState, Path, SiteMap, Tracking, World
from cranestack.runtime.codec import from_plain, to_plain
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage


class SequencerStage(Stage):
    """Its saved state is the job's `Progress`."""

    nap = 0.046

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._site = Site(context.task, context.machine)

    def start(self) -> None:
        context = self.context
        self._saved = context.restore()
        progress = from_plain(Progress, self._saved) if self._saved else None
        self._sequencer = Sequencer(context.task, self._site, progress, context.log)
        self._sequencer.feedback.permit = GuardPermit(guarded="guard" in context.inputs)

    def on_tracking(self, tracking: Tracking) -> None:
        self._sequencer.feedback.track(tracking)

    def on_gripper_state(self, state: GripperState) -> None:
        self._sequencer.feedback.gripper = state

    def on_world(self, world: World) -> None:
        self._sequencer.feedback.world = world

    def on_site_map(self, site_map: SiteMap) -> None:
        self._sequencer.see_map(site_map)

    def on_path(self, path: Path) -> None:
        self._sequencer.feedback.path = path

    def on_guard(self, state: GuardState) -> None:
        self._sequencer.feedback.permit.hear(state)

    def on_command(self, command: Command) -> None:
        self._sequencer.obey(command, self.context.now)

    def on_controls(self, controls: Controls) -> None:
        self._sequencer.hear_controls(controls)

    def on_tick(self) -> None:
        context = self.context
        sequencer = self._sequencer
        job = sequencer.tick(context.now)
        progress = to_plain(sequencer.progress)
        if progress != self._saved:
            context.save(progress)
            self._saved = progress
        context.send("job", job)
        move = sequencer.unanswered_move(context.now)
        if move is not None:
            context.send("move", move)
        command = sequencer.unanswered_grip(context.now)
        if command is not None:
            context.send("gripper_command", command)


if __name__ == "__main__":
    run(SequencerStage)
