"""The simulator: real robots' coroutines in a made-up world, and in virtual time."""
