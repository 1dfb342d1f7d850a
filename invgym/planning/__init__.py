"""From sales to orders: fitting a scenario, advising from it, and backtesting it."""
