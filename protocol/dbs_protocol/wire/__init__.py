"""What the sides say to each other and to the recorder, with no socket."""
