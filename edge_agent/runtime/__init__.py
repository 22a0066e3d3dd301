"""The gateway in real time: its loop, its clock, and what it shows the resident."""
