"""Where user data meets the link: the data sockets, the TUN device and routing. Private."""
