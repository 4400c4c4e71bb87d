"""Moving jobs from the queue to Ray, and their reports from Ray to the store."""
