"""Support code for all the programs: TOML settings, logs, exit statuses, timers, endpoints, credentials and folders."""
