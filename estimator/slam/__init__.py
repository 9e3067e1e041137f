"""Making maps: grid FastSLAM while the robot drives, and a pose graph to finish."""
