"""What all results share: named axes, inputs, printing and storage."""
