"""One run: dealing out the subdomains, following the coordinator, checkpoints and progress."""
