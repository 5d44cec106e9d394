"""The one owner of the blocks' poses and status, and of where the site is."""

from cranestack.job.world_model import WorldModel
from cranestack.messages import Job, Sightings, World
from cranestack.runtime.codec import from_plain, to_plain
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context, Stage

SAVE_PERIOD = 0.5
"""s. New poses are saved no more often than this. A new status is saved at once."""


class WorldModelStage(Stage):
    """Sends the `world` after each image's `estimates`, and whenever the `job` changes a block's status."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._task = context.task
        self._saved_at = 0.0

    def start(self) -> None:
        saved = self.context.restore()
        saved_world = from_plain(World, saved) if saved else None
        self._model = WorldModel(self._task, saved_world, self.context.log)

    def on_estimates(self, estimates: Sightings) -> None:
        self._model.see(estimates)
        self.context.send("world", self._model.world)
        if self.context.now > self._saved_at + SAVE_PERIOD:
            self._save()

    def on_job(self, job: Job) -> None:
        if self._model.follow(job):
            self._save()
            self.context.send("world", self._model.world)

    def _save(self) -> None:
        self._saved_at = self.context.now
        self.context.save(to_plain(self._model.world))


if __name__ == "__main__":
    run(WorldModelStage)
