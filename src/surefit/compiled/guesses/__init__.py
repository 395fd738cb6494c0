"""Points to try and places to cut. No proof rests on them."""
