"""`pncb plan`: relays for users at given sites. Private."""
