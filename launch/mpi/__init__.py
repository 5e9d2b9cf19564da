"""Starting processes, sharing the cores, and ending a job with one message."""
