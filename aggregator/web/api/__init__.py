"""What an operator sees and does, across the programmes. The console and the API both call it."""
