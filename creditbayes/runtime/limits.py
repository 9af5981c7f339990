"""The largest inputs that are accepted. Beyond them a slip is likelier than a real need."""

FILE_BYTES = 2 * 1024**3
PERIODS = 3_000
BUCKETS = 200
LOANS = 20_000_000
HORIZON = 600
DRAWS = 100_000
CHAINS = 64
STORED_VALUES = 250_000_000
