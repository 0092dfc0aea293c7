"""A long-running process: start-up, supervision, the frame loop and the log. Private."""
