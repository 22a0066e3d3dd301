"""The ways to steer, one file each."""
