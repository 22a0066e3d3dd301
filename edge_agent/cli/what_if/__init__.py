"""The commands that answer "what if?" from files, with the code that the running gateway uses."""
