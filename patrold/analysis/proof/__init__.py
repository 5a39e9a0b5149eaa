"""The proof of patrol: a report on a span of time, made from the robots' journals."""
