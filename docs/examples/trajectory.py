"""The gentlest flight past three obstacles: 800 variables, and sparse rows of both kinds.

The path is known by its position and velocity at 200 times. It writes trajectory.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from matplotlib.patches import Circle
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize

from pvmin import pvm

Array = NDArray[np.float64]

NODES, DURATION, TOP_SPEED, RADIUS = 200, 10.0, 2.7, 1.5
GOAL, CENTRES = np.array([20.0, 0.0]), np.array([[5, -0.6], [10, 0.6], [15, -0.6]])
STEP = DURATION / (NODES - 1)

# x holds the nodes' positions, east and north in turn, and then their velocities.
SIZE = 2 * NODES
same = sp.csr_array((np.ones(SIZE), np.arange(SIZE), np.arange(SIZE + 1)))
later, earlier = same[2:], same[:-2]
motion = sp.hstack([later - earlier, -STEP / 2 * (later + earlier)])
acceleration = sp.hstack([0 * later, (later - earlier) / STEP])
effort = sp.csr_array(STEP * acceleration.T @ acceleration)


def offsets(x: Array) -> Array:
    """From each obstacle to each position, and then each velocity."""
    position, velocity = x.reshape(2, NODES, 2)
    return np.concatenate([*(position - CENTRES[:, None]), velocity])


def squares_jac(x: Array) -> sp.csr_array:
    columns = np.r_[np.tile(np.arange(SIZE), len(CENTRES)), SIZE + np.arange(SIZE)]
    return sp.csr_array((2 * offsets(x).ravel(), columns, np.arange(0, len(columns) + 1, 2)))


if __name__ == "__main__":
    time = np.linspace(0, 1, NODES)
    x0 = np.r_[np.c_[GOAL[0] * time, np.sin(3 * np.pi * time)].ravel(), np.zeros(SIZE)]
    is_end = np.tile(np.repeat((time == 0) | (time == 1), 2), 2)
    is_speed = np.arange(4 * NODES) >= 3 * NODES
    result = minimize(
        lambda x: x @ effort @ x / 2,
        x0,
        method=pvm,
        jac=lambda x: effort @ x,
        hess=lambda x: effort,
        bounds=Bounds(np.where(is_end, x0, -np.inf), np.where(is_end, x0, np.inf)),
        constraints=[
            LinearConstraint(motion, 0, 0),
            NonlinearConstraint(
                lambda x: (offsets(x) ** 2).sum(axis=1),
                np.where(is_speed, -np.inf, RADIUS**2),
                np.where(is_speed, TOP_SPEED**2, np.inf),
                squares_jac,
            ),
        ],
    )
    lengths = np.hypot(*offsets(result.x).T)
    print(result.message)
    print(f"Effort {result.fun:.4f}, after {result.nfev} calls.")
    nearest, fastest = lengths[~is_speed].min(), lengths[is_speed].max()
    print(f"Nearest {nearest:.4f} from a centre; fastest {fastest:.4f}.")

    figure, axes = plt.subplots(figsize=(8, 2.1), layout="constrained")
    for centre in CENTRES:
        axes.add_patch(Circle(centre, RADIUS, color="0.85"))
    axes.plot(*x0[:SIZE].reshape(NODES, 2).T, ":", color="0.4", label="first guess")
    east, north = result.x[:SIZE].reshape(NODES, 2).T
    figure.colorbar(axes.scatter(east, north, c=lengths[is_speed], s=10), label="speed", shrink=0.7)
    axes.set(aspect="equal", xlabel="east", ylabel="north")
    axes.legend(loc="lower left", frameon=False)
    figure.savefig("trajectory.png", dpi=100)
