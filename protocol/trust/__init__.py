"""Who may speak in a fleet: certificates for the broker, and seals that hold even if the broker does not."""
