# Lets the two sides take real-time priority, with no capability. An engine that cannot raise this
# limit, such as a rootless one, refuses to start them: leave this file out there.
services:
  plant:
    ulimits: { rtprio: 12 }
  controller:
    ulimits: { rtprio: 12 }
