"""Tables over time, as they are saved: their layout and their times. `series` reads a price file."""
