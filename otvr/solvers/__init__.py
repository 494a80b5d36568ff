"""The standard form and the methods that solve it."""
