"""Put prices on caches and links, and the items separate: a bound, and good copies, at any size."""
