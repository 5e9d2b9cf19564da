"""Statistics of finite element models made of parts with uncertain materials."""
