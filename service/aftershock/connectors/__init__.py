"""Other systems' protocols: exchange feeds in, and webhooks, Slack and Alertmanager out."""
