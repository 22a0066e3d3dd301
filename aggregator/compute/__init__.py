"""Where calculations run: in this process, in worker threads, or on a Ray cluster."""
