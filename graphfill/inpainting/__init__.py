"""A picture's holes as a problem, and the methods that solve it."""
