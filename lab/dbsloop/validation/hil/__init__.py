"""Hardware-in-the-loop latency tests of any device that speaks the protocol."""

FILES = ("hil.json", "junit.xml", "report.html")
