"""Real processes against Mosquitto, on a fast clock, under a seeded series of faults."""
