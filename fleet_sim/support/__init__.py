"""What the simulator's commands share: the terminal, reports, work folders and worker processes."""
