"""ROS 1 and ROS 2 recordings as logs. Only `files` and `topics` can be imported without the extra."""
