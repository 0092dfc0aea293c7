"""A long-running process: start-up, supervision, the loop and the log. Private."""
