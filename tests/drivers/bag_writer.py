"""Writes the simulator's readings as a ROS robot would have recorded them."""

import math

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from estimator.geometry import Pose
from estimator.readings import Scan

EPOCH = 1_700_000_000
TF = "tf2_msgs/msg/TFMessage"
STORES = {True: get_typestore(Stores.ROS1_NOETIC), False: get_typestore(Stores.ROS2_JAZZY)}
STORES[True].register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF))


class Bag:
    """`form` is bag, db3 or mcap. Messages are kept as (time of arrival, topic, message)."""

    def __init__(self, form):
        self.form, self.ros1, self.messages = form, form == "bag", []
        self.store = STORES[self.ros1]

    def drive(self, readings, odometry="/odom", late=0.01, clock=0.0, scan="/scan", **faults):
        for reading in readings:
            if isinstance(reading, Scan):
                self.scan(reading, scan, **faults)
            elif odometry == "/tf":
                self.transform(reading.t + clock, "odom", "base_link", reading.pose, late=late - clock)
            elif odometry:
                self.odometry(reading.t + clock, reading.pose, odometry, late=late - clock)
        return self

    def mount(self, mount, t=0.0, topic="/tf_static"):
        """By way of a turned plate, so that the chain's order matters."""
        plate = Pose(0.05, -0.02, 0.7)
        self.transform(t, "/base_link", "plate", plate, topic)
        self.transform(t, "plate", "laser", plate.step_to(Pose(*mount[:3])), topic, mount.upside_down)
        return self

    def scan(self, scan, topic="/scan", stamp_end=False, frame="laser", **faults):
        gaps, sweep = len(scan.ranges) - 1, -scan.offsets[0]
        fields = {
            "header": self._header(scan.t if stamp_end else scan.t - sweep, frame),
            "angle_min": scan.angles[0],
            "angle_max": scan.angles[-1],
            "angle_increment": (scan.angles[-1] - scan.angles[0]) / gaps,
            "time_increment": sweep / gaps,
            "scan_time": sweep,
            "range_min": 0.05,
            "range_max": scan.max_range,
            "ranges": scan.ranges.astype(np.float32),
            "intensities": np.empty(0, np.float32),
        }
        self.messages.append((scan.t + 0.005, topic, self._new("sensor_msgs/LaserScan", **fields | faults)))

    def as_echoes(self, topic="/echoes"):
        """Adds a copy of each scan, with a second echo from further off."""
        for t, _, scan in [entry for entry in self.messages if entry[1] == "/scan"]:
            fields = {name: value for name, value in vars(scan).items() if name != "__msgtype__"}
            beams = np.column_stack([scan.ranges, scan.ranges + 1])
            fields |= {
                "ranges": [self._new("sensor_msgs/LaserEcho", row) for row in beams],
                "intensities": [],
            }
            self.messages.append((t, topic, self._new("sensor_msgs/MultiEchoLaserScan", **fields)))
        return self

    def cloud(self, scan, topic="/points", height=0.0):
        ends = np.where(np.isfinite(scan.ranges), scan.ranges, np.nan) * np.exp(1j * scan.angles)
        rows = np.column_stack([ends.real, ends.imag, np.linspace(0, height, len(ends)), 0 * ends.real])
        fields = [self._new("sensor_msgs/PointField", name, 4 * at, 7, 1) for at, name in enumerate("xyz")]
        layout = 1, len(ends), fields, False, 16, 16 * len(ends), rows.astype("<f4").view(np.uint8).ravel()
        message = self._new("sensor_msgs/PointCloud2", self._header(scan.t, "laser"), *layout, False)
        self.messages.append((scan.t + 0.005, topic, message))

    def without(self, topic):
        self.messages = [entry for entry in self.messages if entry[1] != topic]
        return self

    def odometry(self, t, pose, topic="/odom", frame="odom", late=0.01):
        place = self._new("Pose", self._new("Point", pose.x, pose.y, 0.0), self._turn(pose.theta))
        still = self._new("Vector3", 0.0, 0.0, 0.0)
        message = self._new(
            "nav_msgs/Odometry",
            self._header(t, frame),
            "base_link",
            self._new("PoseWithCovariance", place, np.zeros(36)),
            self._new("TwistWithCovariance", self._new("Twist", still, still), np.zeros(36)),
        )
        self.messages.append((t + late, topic, message))

    def transform(self, t, parent, child, pose, topic="/tf", flipped=False, late=0.01):
        shift = self._new("Vector3", pose.x, pose.y, 0.1)
        move = self._new("Transform", shift, self._turn(pose.theta, flipped))
        stamped = self._new("TransformStamped", self._header(t, parent), child, move)
        self.messages.append((t + late, topic, self.store.types[TF]([stamped])))

    def save(self, folder, name="drive", packing=None, spoil=lambda number, data: data):
        """Returns the file. A ROS 2 one is in a folder of its own."""
        if self.ros1:
            writer = rosbag1.Writer(file := folder / f"{name}.bag")
            writer.chunk_threshold = 20_000
            if packing:
                writer.set_compression(writer.CompressionFormat[packing])
        else:
            plugin = rosbag2.StoragePlugin["MCAP" if self.form == "mcap" else "SQLITE3"]
            writer = rosbag2.Writer(folder / name, version=9, storage_plugin=plugin)
            file = folder / name / f"{name}.{self.form}"
            if packing:
                writer.set_compression(rosbag2.CompressionMode[packing], rosbag2.CompressionFormat.ZSTD)
        encode, links = self.store.serialize_ros1 if self.ros1 else self.store.serialize_cdr, {}
        with writer:
            for number, (t, topic, message) in enumerate(sorted(self.messages, key=lambda entry: entry[0])):
                if topic not in links:
                    links[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self.store)
                writer.write(
                    links[topic], _nanoseconds(t), spoil(number, encode(message, message.__msgtype__))
                )
        return file

    def _new(self, kind, *values, **fields):
        package, _, name = kind.rpartition("/")
        return self.store.types[f"{package or 'geometry_msgs'}/msg/{name}"](*values, **fields)

    def _header(self, t, frame):
        stamp = self._new("builtin_interfaces/Time", *divmod(_nanoseconds(t), 10**9))
        return self._new("std_msgs/Header", *[0] * self.ros1, stamp, frame)

    def _turn(self, yaw, flipped=False):
        c, s = math.cos(yaw / 2), math.sin(yaw / 2)
        return self._new("Quaternion", *((c, s, 0.0, 0.0) if flipped else (0.0, 0.0, s, c)))


def _nanoseconds(t):
    return EPOCH * 10**9 + round(t * 1e9)
