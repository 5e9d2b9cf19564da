"""The work on the interface, which the subdomains share. Each module has their half and the coordinator's."""
