"""Right of way among teammates: the rules, one-lane stretches, giving way and parking."""
