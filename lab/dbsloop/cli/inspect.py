import json as json_module
import shlex
import sys
from typing import Any

from dbsloop.cli import options
from dbsloop.cli.tables import print_table

_HALF_BAND, _HIGHEST = 0.25, 0.49  # the second as a share of the rate


def inspect(file: options.File, rate: options.Rate = None, json: options.Json = False) -> None:
    """List a file's channels, with their artifacts and rhythms.

    It ends with the command that replays the clearest rhythm.

    Example: dbsloop inspect lfp.edf
    """
    from dbs_plant.files.signal import counts, read_all
    from dbsloop.runs.analysis.survey import Survey, searched_hz, survey

    channels: list[dict[str, Any]] = []
    rows, notes, best, command = [], dict[str, None](), 0.0, None
    for signal in read_all(file, rate):
        name, rate_hz, length = signal.name, signal.rate_hz, len(signal.values)
        found = Survey("counter") if counts(signal.values) else survey(signal.values, rate_hz)
        about = {"name": name, "unit": signal.unit, "rate_hz": rate_hz, "samples": length}
        about |= {
            "duration_s": length / rate_hz,
            "searched_hz": searched_hz(rate_hz, length / rate_hz),
        }
        channels.append(about | found.figures())
        rows.append(
            {"Channel": name, "Unit": signal.unit, "Hz": rate_hz, "Seconds": length / rate_hz}
            | {"Rhythms": found.rhythms_in_words(), "Artifacts": found.artifacts()}
        )
        notes |= dict.fromkeys(signal.notes)
        if found.merit > best:
            best, centre_hz = found.merit, found.rhythms[0].frequency_hz
            half_hz = min(_HALF_BAND * centre_hz, _HIGHEST * rate_hz - centre_hz)
            command = ["dbsloop", "replay", str(file), "--channel", name]
            command += ["--rate", f"{rate:.10g}"] if rate else []
            command += ["--band", f"{centre_hz - half_hz:.3g}", f"{centre_hz + half_hz:.3g}"]
    replay = shlex.join(command) if command else None
    if json:
        print(json_module.dumps({"channels": channels, "notes": list(notes), "replay": replay}))
        return
    for note in notes:
        print(note, file=sys.stderr)
    print_table(rows)
    bands = dict.fromkeys("from {:.3g} to {:.3g} Hz".format(*e["searched_hz"]) for e in channels)
    where = ", or ".join(bands)
    factor = "A rhythm's factor is its power over the background's."
    print(f"Rhythms were sought {where}. {factor}" if replay else f"No rhythm was found {where}.")
    if replay:
        print(f"To replay the clearest: {replay}")
