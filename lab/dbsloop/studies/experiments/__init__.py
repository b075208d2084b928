"""An experiment's analysis, for blocks from several runs or from another rig."""
