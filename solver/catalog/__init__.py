"""What a job may name, the job's spec, and whether it can run."""
