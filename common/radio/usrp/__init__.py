"""A USRP as a node's radio, through UHD's Python binding."""
