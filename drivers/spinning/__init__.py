"""What every spinning lidar on a serial port shares: pacing the reads, timing the samples, cutting turns."""
