"""The OFDM waveform: bursts, estimation and synchronisation. Private."""
