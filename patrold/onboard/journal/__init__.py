"""The robot's journal: what goes into it, its files, and how it is handed to a core."""
