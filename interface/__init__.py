"""What crosses between subdomains: gluing, scaling, the coarse space and the messages."""
