"""A simulated home. Its devices differ from their nameplates and its sensors are noisy, as real ones are."""
