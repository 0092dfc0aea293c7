"""`pncb doctor`: is this host ready to run a node?"""
