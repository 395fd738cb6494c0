"""Where to cut, and what held a search up. No proof rests on it."""
