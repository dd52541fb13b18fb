"""The site's physics as a mixed-integer program: one function for each family of constraints."""
