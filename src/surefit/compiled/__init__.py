"""Rigorous doubles: forms and contractors on a tape."""
