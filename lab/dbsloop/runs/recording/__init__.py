"""A run's folder: writing it, and reading it back as arrays. docs/recording.md has the format."""

FORMAT_VERSION = 2
CONFIG_FILE = "config.toml"
RECORDING_FILE = "recording.mcap"
JOURNAL_FILE = "pulses.journal"
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
TABLE_FILE = "stimuli.json"
BLOCKS_FILE, CONFIRM_FILE = "blocks.csv", "confirm.toml"
