"""The mathematics: stamped readings and a seeded generator go in, estimates come out.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from maps.exports import on_demand

if TYPE_CHECKING:
    from estimator.estimate import Estimate, Status
    from estimator.geometry import Pose
    from estimator.localizer import Localizer
    from estimator.odometry_motion import OdometryMotion
    from estimator.readings import Mount, Odometry, Scan
    from estimator.velocity_motion import VelocityMotion

__all__ = [
    "Estimate",
    "Localizer",
    "Mount",
    "Odometry",
    "OdometryMotion",
    "Pose",
    "Scan",
    "Status",
    "VelocityMotion",
]
__getattr__ = on_demand(
    __name__, "geometry", "readings", "estimate", "velocity_motion", "odometry_motion", "localizer"
)
