"""What follows from a problem as it is stated: its predictions, and from those its equations,
inequalities and likelihood."""
