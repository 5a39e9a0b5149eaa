"""The folder that a simulation leaves: trace.csv, summary.json and report.html."""
