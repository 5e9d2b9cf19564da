"""Where a value acts, known by a sample of its points and by questions to the parts that hold them."""
