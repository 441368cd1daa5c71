"""A user's book: its products, their model points and their schedules."""
