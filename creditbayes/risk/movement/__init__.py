"""Why a figure changed between two dates."""
