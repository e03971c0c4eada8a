"""Which stop to try. Nothing here is trusted: the certifier checks every proposal."""
