"""The MPC alone, on a plant of your own. Here that is a rigid-body model in Pinocchio, which starts with a swing."""

import numpy as np
import pinocchio as pin

import cranestack


class Plant:
    """The actuated joints accelerate as they are told, and the passive ones swing freely."""

    def __init__(self, machine: cranestack.Machine) -> None:
        self._machine = machine
        self._data = machine.model.createData()
        self.joints = machine.hanging(machine.home[machine.actuated])
        self.rates = np.zeros(machine.size)

    def advance(self, acceleration: np.ndarray, duration: float, pieces: int = 30) -> None:
        machine = self._machine
        passive = machine.passive
        for _ in range(pieces):
            all_accelerations = machine.join(acceleration, np.zeros(len(passive)))
            torque = pin.rnea(machine.model, self._data, self.joints, self.rates, all_accelerations)[passive]
            inertia = pin.crba(machine.model, self._data, self.joints)[np.ix_(passive, passive)]
            all_accelerations[passive] = -np.linalg.solve(inertia, torque)
            self.rates += all_accelerations * duration / pieces
            self.joints += self.rates * duration / pieces


mpc = cranestack.Mpc(cranestack.load_task("examples/sway_damping.yaml"))
plant = Plant(mpc.machine)
start = mpc.machine.grip_pose(plant.joints)
goal = np.array([0.5, 0.25, 0.1, 0.5])
mpc.follow(cranestack.Planner(mpc.machine).plan(start, goal))
plant.rates[mpc.machine.passive] = 0.3

for time in np.arange(0, 6, mpc.period):
    step = mpc.step(time, plant.joints, plant.rates)
    plant.advance(step.acceleration, mpc.period)

error = np.linalg.norm(step.grip_pose[:3] - goal[:3])
print(f"Arrived: {step.arrived}. The grip is {1000 * error:.2f} mm from the goal.")
