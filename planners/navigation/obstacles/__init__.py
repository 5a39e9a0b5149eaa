"""What is in the way that the map lacks: people, boxes, shut doors and silent robots."""
