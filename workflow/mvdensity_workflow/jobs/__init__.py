"""What runs inside the process of a job, around its script."""
