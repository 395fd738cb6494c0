"""Points to test a rank at. No proof rests on them."""
