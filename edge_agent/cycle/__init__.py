"""One cycle of the gateway: read, decide, guard, write."""
