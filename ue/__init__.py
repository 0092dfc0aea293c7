"""The user's node and its measurement reports. Private."""
