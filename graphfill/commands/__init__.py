"""What each command does, file to file."""
