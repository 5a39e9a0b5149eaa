"""What runs on a robot: its coroutines, the mission that governs them, and its duties as a service."""
