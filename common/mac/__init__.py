"""Medium access: who sends what and when, and the repair of each hop."""
