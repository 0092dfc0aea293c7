"""Pictures of what a relay hears: the live page, and the same views of a recording."""
