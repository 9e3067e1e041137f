"""The mathematics: stamped readings and a seeded generator go in, estimates come out.

Only the names in `__all__` are public. Every module below this one is private, and may change in any release.
"""

from typing import TYPE_CHECKING

from piloc.exports import on_demand

if TYPE_CHECKING:
    from estimator.estimate import Estimate, Status
    from estimator.geometry import Pose
    from estimator.mcl.localizer import Localizer
    from estimator.models.odometry_motion import OdometryMotion
    from estimator.models.velocity_motion import VelocityMotion
    from estimator.readings import Mount, Odometry, Scan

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
    __name__,
    "estimator.geometry",
    "estimator.readings",
    "estimator.estimate",
    "estimator.models.velocity_motion",
    "estimator.models.odometry_motion",
    "estimator.mcl.localizer",
)
