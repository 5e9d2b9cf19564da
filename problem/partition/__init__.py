"""From a case to its subdomains: regions, parts, facets and supports."""
