"""ZeroMQ: plans, reports, commands and events. Private."""
