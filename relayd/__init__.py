"""The relay: the decoding cascade and the broadcast. Private."""
