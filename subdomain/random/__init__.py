"""A region's randomness: fields, their modes and terms, and polynomial chaos."""
