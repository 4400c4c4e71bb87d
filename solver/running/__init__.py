"""Running a job: the one loop, its record, and what it gives back."""
