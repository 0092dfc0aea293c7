"""The radio interface and its drivers. Private."""
