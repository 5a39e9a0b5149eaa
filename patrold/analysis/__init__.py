"""A finished run, from the core's store or from a simulator's folder, in one form for reports, exports and replay."""
