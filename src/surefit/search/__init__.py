"""What all searches share: their budget, the workers that do their boxes, and what is saved."""
