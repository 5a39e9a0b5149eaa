"""Tells people of alerts: in plain words through Slack, Teams, ntfy or mail, and as JSON to a webhook."""
