"""What stands between the gateway and any driver, simulated or not: fresh readings, read-back, and the fuse."""
