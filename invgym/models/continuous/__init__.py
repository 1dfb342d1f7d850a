"""One item in continuous time: chapters 2 to 4 of the thesis."""
