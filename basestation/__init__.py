"""The base station: relay choice, phase fractions, the schedule and the beacon. Private."""
