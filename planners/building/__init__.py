"""Doors and lifts: where they are, how a robot asks for them, and how it gets through."""
