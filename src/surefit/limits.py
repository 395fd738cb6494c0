"""Sizes past which input is refused at once. notes/limits.md explains them to users."""

EQUATION_LENGTH = 100_000  # characters
NESTING = 100  # brackets, calls and powers inside one another
POWER = 10_000  # size of a constant exponent, as in x^10000
DIGITS = 20_000  # digits of one number
EXPONENT = 20_000  # size of a number's decimal exponent, as in 1e20000
ROWS = 1_000_000  # time steps, gaps included
FORECASTS = 100_000  # values: steps, times series, times columns
PROVED_STEPS = 2_500_000  # of a fit's formula for all its records, past which it is not proved
PROVED_SIZE = 1e147  # of an estimate, likewise
SIMULATED = 20_000_000  # values that a fit simulates at once: runs, times rows, times columns
SIMULATED_STEPS = 100_000
DELAY = 10_000  # time steps
DEGREE = 200  # of a Taylor polynomial that the user asks for
ACCURACY = 5_000  # decimal digits asked of `eps` or of `simulate`
PRECISION = 1 << 17  # bits of working precision
EXACT_BITS = 1 << 18  # beyond this size a rational is enclosed instead of carried exactly
