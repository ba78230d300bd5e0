"""The files of a regression: JUnit XML, and the simulators' output beside it."""

import re
from pathlib import Path
from xml.etree import ElementTree

from beambits.base.errors import InputError
from beambits.base.messages import setting
from beambits.files.output import write_whole
from beambits_sim.verification.jobs import fault_of

_XML_START = b'<testsuites name="beambits"'
_LOG_START = "beambits verify: "
_MOST_IN_XML = 2**16  # Characters of a suite's output.
_NOT_XML = re.compile(r"[\x00-\x08\x0b-\x1f]")


class Report:
    """The report that goes to ``junit``, if that is given. It replaces only one of ours."""

    def __init__(self, junit: Path | None) -> None:
        self._junit = junit
        self._suites = ElementTree.Element("testsuites", name="beambits")
        self._logs: list[str] = []
        if junit and not (junit.parent.is_dir() and _is_free(junit, _XML_START)):
            raise InputError(
                f"{junit} is another file, or its folder is missing; choose another "
                + setting("junit")
            )

    def add(self, design: str, cases: list[ElementTree.Element], output: str) -> None:
        counts = {"tests": str(len(cases)), "failures": str(len(list(filter(fault_of, cases))))}
        suite = ElementTree.SubElement(self._suites, "testsuite", {"name": design, **counts})
        suite.extend(cases)
        ElementTree.SubElement(suite, "system-out").text = output[:_MOST_IN_XML]
        self._logs.append(f"{_LOG_START}{design}\n{output}")

    def write(self) -> Path | None:
        """Writes both files, and returns the log's. That takes another name than a user's file."""
        if not self._junit:
            return None
        xml = ElementTree.tostring(self._suites, "unicode", xml_declaration=True)
        write_whole(self._junit, _NOT_XML.sub("", xml))
        log = self._junit.with_suffix(".log")
        while log == self._junit or not _is_free(log, _LOG_START.encode()):
            log = log.with_suffix(".beambits.log")
        write_whole(log, "\n".join(self._logs))
        return log


def _is_free(path: Path, start: bytes) -> bool:
    if not path.is_file():
        return not path.exists()
    with path.open("rb") as file:
        return start in file.read(200)
