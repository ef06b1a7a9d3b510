"""What each process of a run is given and what they send each other, as data and as bytes."""
