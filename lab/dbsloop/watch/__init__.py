"""The live view: a page that shows a running loop, and can stop it."""
