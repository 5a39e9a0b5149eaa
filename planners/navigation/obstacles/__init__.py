"""Tracks obstacles that are not on the map: people, boxes, closed doors, and robots that send no messages."""
