from pathlib import Path

from beambits_sim.toolchain.processes import last_words


def test_a_tool_s_error_is_told_from_signals_that_are_named_for_errors():
    names = ["Set init value: \\sticky_errors", "Creating \\error_flags", "1/1: $0\\errors[6:0]"]
    names.append("Wire \\frame_error")
    Path("log").write_text("\n".join([*names, "ERROR: Conflicting init values", "Done"]))
    assert last_words(Path("log")) == "ERROR: Conflicting init values"
