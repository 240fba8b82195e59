"""From producers' messages to validated columns."""
