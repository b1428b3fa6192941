"""Time one call of Flowtile's API, described in JSON, and print what it cost."""

import json
import sys
from pathlib import Path

import library_instead
from stopwatch import timed

from flowtile import core


class LastLine(core.Feedback):
    text = ""

    def info(self, text: str) -> None:
        self.text = text


def main(request: dict) -> None:
    if request.get("instead"):
        getattr(library_instead, request["instead"])()
    output = Path(request["output"])
    log = LastLine()
    function = getattr(core, request["function"])

    def call(given: dict, target: Path) -> object:
        arguments = {**given["arguments"], "options": core.Options(**given["arguments"]["options"], feedback=log)}
        if "preparation" in arguments:
            arguments["preparation"] = core.Preparation(**arguments["preparation"])
        return function(*given["inputs"], target, **arguments)

    warm_up = timed(lambda: call(request["warm_up"], output.with_stem("warm-up")))
    result = timed(lambda: call(request, output))
    print(json.dumps({**result, "warm_up": warm_up["seconds"], "log": log.text}, default=str))


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
