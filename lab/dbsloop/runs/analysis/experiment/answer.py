"""An experiment's figures in words. They are as in a summary, with None for what is unknown."""

from typing import Any

from dbsloop.runs.analysis.experiment.statistics import LEVEL

_SMALLEST_P = 0.001
# On a test tone, the faintest trace of an artifact is significant.
_NEGLIGIBLE = 0.01


def answer(found: dict[str, Any]) -> str:
    """State the experiment's result in one sentence."""
    if found["p_phase"] is not None:
        return _of_scan(found)
    name, conditions = found["best_condition"], found["conditions"]
    if name is None or conditions[name]["p"] is None:
        return f"There is no answer: {found['blocks']} whole blocks give too little to compare."
    clear = {key: each for key, each in conditions.items() if (each["p"] or 1) < LEVEL}
    if not clear:
        return (
            f"No condition clearly changed the rhythm; the lowest, {name}, left "
            f"{_share(conditions[name], 'amplitude_ratio')} of the sham's amplitude "
            f"({p_text(conditions[name]['p'])})."
        )
    parts = (
        f"{key} {'lowered' if each['amplitude_ratio'] < 1 else 'raised'} it to "
        f"{_share(each, 'amplitude_ratio')} ({p_text(each['p'])})"
        for key, each in sorted(clear.items(), key=lambda item: item[1]["amplitude_ratio"])
    )
    others = "; no other condition clearly changed it" if len(clear) < len(conditions) else ""
    return f"Against the sham's amplitude, {', and '.join(parts)}{others}."


def p_text(p: float) -> str:
    return f"p < {_SMALLEST_P}" if p < _SMALLEST_P else f"p = {p:.2g}"


def _of_scan(found: dict[str, Any]) -> str:
    if found["p_phase"] >= LEVEL:
        p = p_text(found["p_phase"])
        return f"No effect of phase was found in {found['blocks']} blocks ({p})."
    text = (
        f"Phase matters ({p_text(found['p_phase'])}): the rhythm is smallest with pulses at "
        f"{round(found['best_phase_deg']) % 360}° ± {found['best_phase_error_deg']:.0f}°"
    )
    if found["effect"] is None:
        return f"{text}."
    if all(abs((found[key] or 0) - 1) < _NEGLIGIBLE for key in ("low", "high")):
        return (
            f"No phase lowers the rhythm by as much as {_NEGLIGIBLE:.0%} of the sham's amplitude."
        )
    return f"{text}, where it has {_share(found, 'effect')} of the sham's amplitude."


def _share(figures: dict[str, Any], key: str) -> str:
    low, high = figures["low"], figures["high"]
    interval = "" if low is None or high is None else f" [{low:.0%} to {high:.0%}]"
    return f"{figures[key]:.0%}{interval}"
