"""Models as symbols: species, their terms, and the parameters that the terms name."""
