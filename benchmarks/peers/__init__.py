"""The methods that sepfeti is compared with: what they need, what their steps cost, and whole runs."""
