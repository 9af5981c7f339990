"""Mean defaults year by year, and the loans' repayments."""
