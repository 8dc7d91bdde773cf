"""What every problem shares: the copies, and one file for each way of routing."""
