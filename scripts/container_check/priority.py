"""A start in real time, both with and without the limit that grants real-time priority."""

from container_check.stack import SIDES, require, show, stack_of, wait_for

# A model that any machine keeps up with.
LIGHT = {"extends": "loopback", "tables": "\n[plant]\nrate_hz = 250\n"}


def has_priority(stack):
    """Each side must log whether it got priority."""

    def logged(side):
        return stack.events(side, "priority") + stack.events(side, "no_priority")

    events = [wait_for(f"the {side}'s log", lambda side=side: logged(side))[0] for side in SIDES]
    for event in events:
        require(event["event"] == "priority" or "ulimit" in event["detail"], f"It logs {event}.")
    return all(event["event"] == "priority" for event in events)


def check(image):
    with stack_of(image, **LIGHT) as stack:
        stack.start()
        require(not has_priority(stack), "The sides have priority that nobody gave them.")
        wait_for("the direct path", lambda: stack.events("plant", "direct"))
        show("no priority", "both sides start, take the direct path, and log what they lack")
    with stack_of(image, ["realtime.yml"], **LIGHT) as stack:
        if refusal := stack.up(*SIDES):
            require("rlimit" in refusal.lower(), refusal)
            show("realtime.yml", "NOT TRIED FURTHER: this engine may not raise the limit")
            return
        for side in SIDES:
            limit = stack.inside(side, "sh", "-c", "ulimit -r").strip()
            require(limit == "12", f"The {side}'s limit on real-time priority is {limit}.")
        granted = has_priority(stack)
        show(
            "realtime.yml",
            f"the limit is set, and the kernel {'grants' if granted else 'refuses'} it",
        )
