"""What a run or a comparison found, and the forms in which it is stored."""
