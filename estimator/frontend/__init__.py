"""The motion front end: how the robot moved between scans, found with no map."""
