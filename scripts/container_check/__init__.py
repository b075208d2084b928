"""The parts of scripts/check-containers. No verdict here depends on the machine's speed."""
