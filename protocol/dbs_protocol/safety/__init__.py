"""What may be played. It imports nothing else of the protocol, so it can be reviewed alone."""
