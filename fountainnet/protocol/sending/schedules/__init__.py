"""Which block gets the next symbols."""
