"""Writes and reads the results folder of a simulation: trace.csv, summary.json and report.html."""
