"""A block experiment: several strategies in turn, in a shuffled order, with rests between."""
