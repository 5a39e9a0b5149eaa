"""What every program of ours needs: TOML settings, logs, exit statuses, timers, endpoints, credentials and folders."""
