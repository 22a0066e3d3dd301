"""A home that offers its flexibility, and follows schedules."""
