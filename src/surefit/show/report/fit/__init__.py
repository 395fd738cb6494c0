"""The report of `fit`: what to quote, what was proved, and what rests on theory."""
