"""Stand-in for the calls of tf_transformations that govnav makes. Quaternions are (x, y, z, w)."""

import math

import numpy as np


def quaternion_matrix(quaternion):
    """Return the 4 x 4 matrix of a rotation. A zero quaternion gives the identity."""
    x, y, z, w = quaternion
    norm = x * x + y * y + z * z + w * w
    s = 0.0 if norm < 1e-15 else 2 / norm
    return np.array(
        [
            [1 - s * (y * y + z * z), s * (x * y - z * w), s * (x * z + y * w), 0],
            [s * (x * y + z * w), 1 - s * (x * x + z * z), s * (y * z - x * w), 0],
            [s * (x * z - y * w), s * (y * z + x * w), 1 - s * (x * x + y * y), 0],
            [0, 0, 0, 1],
        ]
    )


def quaternion_multiply(second, first):
    """Return the rotation `first` followed by `second`."""
    x, y, z, w = second
    return np.array([[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]]) @ first


def quaternion_from_euler(roll, pitch, yaw):
    """Return the rotation about the fixed x, y and z axes, in that order."""
    about_x = (math.sin(roll / 2), 0.0, 0.0, math.cos(roll / 2))
    about_y = (0.0, math.sin(pitch / 2), 0.0, math.cos(pitch / 2))
    about_z = (0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2))
    return tuple(quaternion_multiply(about_z, quaternion_multiply(about_y, about_x)).tolist())
