"""The camera and the lidar from ROS 2 topics."""

from cranestack.ros.live_camera import LiveCamera
from cranestack.ros.stage import RosStage
from cranestack.runtime.dora_node import run
from cranestack.runtime.stage import Context


class RosCameraNode(RosStage):
    """Sends each new `image` at its tick, and `depth` or `scan` if the task needs it."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._camera = LiveCamera(context.task, self.ros, context.log)

    def on_tick(self) -> None:
        for stream, message in self._camera.take(self.context.read_clock):
            self.context.send(stream, message)


if __name__ == "__main__":
    run(RosCameraNode)
