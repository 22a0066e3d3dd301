"""A home that is paid to draw less: what it pledges, and what it has earned."""
