"""Who belongs to the fleet: enrolment, revocation, the broker's rules, and setting a misbehaving home aside."""
