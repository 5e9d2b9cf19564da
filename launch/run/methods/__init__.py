"""The methods as a run sees them: choosing, starting and resuming them, and their records for the file."""
