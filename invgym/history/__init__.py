"""Reading sales files, and fitting a world to them."""
