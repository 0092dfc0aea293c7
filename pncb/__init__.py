"""The operator's command. Private, except `pncb.client.__all__`."""
