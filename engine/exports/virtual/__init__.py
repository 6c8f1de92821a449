"""A run's virtual reference stations: `order` says which is wanted, `station` makes it, and `files` writes it."""
