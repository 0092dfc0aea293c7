"""The virtual air: it stands where the antennas would."""
