"""What a command or a service needs of its process: the terminal, signals, memory and systemd."""
