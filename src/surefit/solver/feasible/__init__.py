"""The set of points that satisfy inequalities: its hull, its witnesses and its pieces."""
