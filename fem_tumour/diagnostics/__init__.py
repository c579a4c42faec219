"""What is measured while a run goes on: balances, residuals, bounds and patterns."""
