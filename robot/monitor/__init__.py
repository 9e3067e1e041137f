"""The web page that watches and drives the robot, and its server."""
