"""Packets over blocks: segmentation, ARQ, queues and TUN. Private."""
