"""The model in floating point: the answer before its proof. No proof rests on anything here."""
