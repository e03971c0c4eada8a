"""Stand-in for the calls of tf2_ros that govnav makes. Its buffer answers for the latest time only."""

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage


class TransformException(Exception):
    """The two frames are not connected."""


class Buffer:
    """The newest transform from each frame to its parent."""

    def __init__(self):
        self._links = {}

    def set_transform(self, transform, authority):
        stamp = transform.header.stamp
        self._link(transform, (stamp.sec, stamp.nanosec))

    def set_transform_static(self, transform, authority):
        self._link(transform, None)

    def clear(self):
        """Forget all but the static transforms."""
        self._links = {frame: link for frame, link in self._links.items() if link[1] is None}

    def lookup_transform(self, target_frame, source_frame, time):
        """Return the transform that takes points from the source frame to the target, with its oldest link's stamp."""
        if time.nanoseconds:
            raise NotImplementedError("the stand-in for tf2_ros looks up the latest transform only")
        from_target, from_source = self._ancestors(target_frame), self._ancestors(source_frame)
        common = next((frame for frame in from_source if frame in from_target), None)
        if common is None:
            raise TransformException(f"no transform connects '{source_frame}' to '{target_frame}'")
        (q_target, p_target, old_target), (q_source, p_source, old_source) = from_target[common], from_source[common]
        undo = q_target * (-1, -1, -1, 1)
        result = TransformStamped(child_frame_id=source_frame)
        result.header.frame_id = target_frame
        result.header.stamp.sec, result.header.stamp.nanosec = min(old_target + old_source, default=(0, 0))
        p, q = result.transform.translation, result.transform.rotation
        p.x, p.y, p.z = (_matrix(undo) @ (p_source - p_target)).tolist()
        q.x, q.y, q.z, q.w = _product(undo, q_source).tolist()
        return result

    def _link(self, transform, stamp):
        p, q = transform.transform.translation, transform.transform.rotation
        child = transform.child_frame_id.lstrip("/")
        if not np.isfinite(p.x + p.y + p.z) or not abs(q.x**2 + q.y**2 + q.z**2 + q.w**2 - 1) < 0.01:
            return
        old = self._links.get(child)
        if stamp is None or old is None or old[1] is None or stamp >= old[1]:
            self._links[child] = transform.header.frame_id.lstrip("/"), stamp, (q.x, q.y, q.z, q.w), (p.x, p.y, p.z)

    def _ancestors(self, frame):
        """Return the frame's rotation, position and links' stamps in itself and in each frame above it."""
        rotation, position, stamps = np.array([0.0, 0.0, 0.0, 1.0]), np.zeros(3), []
        found = {}
        while frame not in found:
            found[frame] = rotation, position, stamps
            if frame in self._links:
                frame, stamp, q, p = self._links[frame]
                rotation, position = _product(q, rotation), _matrix(q) @ position + p
                stamps = stamps if stamp is None else [*stamps, stamp]
        return found


class TransformBroadcaster:
    """Publishes transforms on /tf."""

    def __init__(self, node):
        self._publisher = node.create_publisher(TFMessage, "/tf", 100)

    def sendTransform(self, transform):
        self._publisher.publish(TFMessage(transforms=transform if isinstance(transform, list) else [transform]))


class StaticTransformBroadcaster:
    """Publishes all the transforms it has been given on /tf_static, latched."""

    def __init__(self, node):
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(TFMessage, "/tf_static", latched)
        self._transforms = {}

    def sendTransform(self, transform):
        for one in transform if isinstance(transform, list) else [transform]:
            self._transforms[one.child_frame_id] = one
        self._publisher.publish(TFMessage(transforms=list(self._transforms.values())))


def _product(second, first):
    x, y, z, w = second
    return np.array([[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]]) @ first


def _matrix(quaternion):
    x, y, z, w = quaternion
    cross = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
    return np.eye(3) + 2 * (w * cross + cross @ cross) / (x * x + y * y + z * z + w * w or 1.0)
