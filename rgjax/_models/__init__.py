"""What is solved: each model's equations as data, and its start."""
