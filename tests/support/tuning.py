"""Short runs of `self-tuning`."""

import dbsloop


def run(overrides, preset="self-tuning", duration_s=5, seed=11, **options):
    return dbsloop.run(
        preset, overrides, clock="inline", duration_s=duration_s, seed=seed, **options
    )


def said(finished, name):
    return [event["time_s"] for event in finished.events if event["name"] == name]
