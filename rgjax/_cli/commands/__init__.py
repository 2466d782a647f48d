"""What each command does. Their flags are in `app`."""
