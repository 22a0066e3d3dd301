"""The simulated twin of each kind of device."""
