"""Which continuation runs on which model, and when it hands over."""
