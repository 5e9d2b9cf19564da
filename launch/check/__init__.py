"""What can be known about a case before it is solved."""
