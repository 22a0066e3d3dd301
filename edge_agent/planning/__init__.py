"""Planning one home: functions from arrays to arrays."""
