"""The commands that take a user's meter, price or weather file."""
