"""A user's files as one snapshot. Icarus says what it does, in a folder that has none of them."""

import pickle
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from beambits import InputError, InputWarning
from beambits_rtl import Design
from beambits_sim.toolchain.source import Source, Verilog
from beambits_sim.toolchain.user_allocator import beside_the_source, read_allocator
from modules import module, write
from support import need_device

BENCH = """
module bench;
  reg clock = 0, reset = 0;
  wire [7:0] bits;
  beambits_controller_allocator allocator (
      .aclk(clock), .aresetn(reset), .chains(16'd1), .budget_bits(4'd1), .shed(16'd0),
      .s_axis_gain_tdata(32'h3f800000), .s_axis_gain_tvalid(1'b1), .s_axis_gain_tlast(1'b1),
      .m_axis_bits_tready(1'b1), .m_axis_bits_tdata(bits));
  always #5 clock = !clock;
  initial begin #12 reset = 1; #40 $display("%0d", bits); $finish(0); end
endmodule
"""
ROM = "reg [7:0] rom[0:0];"
SUB = 'module sub #(parameter F = "") (output [7:0] q);\n  reg [7:0] m[0:0];\n'
SUB += '  initial if (F != "") $readmemh(F, m);\n  assign q = m[0];\nendmodule\n'


def answer(given, design=None, **settings):
    """The module's answer to a gain of 1, as it is simulated and as it is generated."""
    need_device("icarus")
    allocator = pickle.loads(pickle.dumps(read_allocator(given, None, **settings)))
    source = Source.of(design or Design(), None, allocator)
    generated, tables = allocator.verilog(source.design, beside_the_source)
    answers = set()
    for text, files in ((source.allocator_text, []), (generated, tables)):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "all.v").write_text(text + BENCH)
            for table in files:
                Path(folder, table.file).write_text(table.contents)
            build = ["iverilog", "-g2012", "-s", "bench", "all.v"]
            subprocess.run(build, cwd=folder, check=True, timeout=60)
            answers.add(subprocess.check_output(["vvp", "a.out"], cwd=folder, timeout=60))
    (printed,) = answers
    return int(printed)


def loading(declarations, call):
    return module("rom[0]", f"{ROM} {declarations}\n  initial {call};")


TABLES = {
    "a literal": {"m.v": loading("", '$readmemh("t/a.hex", rom)')},
    "joined": {"m.v": loading('parameter S = "t/a";', '$readmemh({S, ".hex"}, rom)')},
    "too narrow for a path": {
        "m.v": loading('parameter [63:0] F = "t/a.hex";', "$readmemh(F, rom)")
    },
    "a macro's name": {"m.v": '`define F "t/a.hex"\n' + loading("", "$readmemh(`F, rom)")},
    "a macro's call": {
        "m.v": "`define LOAD(f, m) $readmemh(f, m)\n" + loading("", '`LOAD("t/a.hex", rom)')
    },
    "a variable": {"m.v": loading('reg [63:0] f = "t/a.hex";', "#1 $readmemh(f, rom)")},
    "above the source": {"rtl/m.v": loading("", '$readmemh("../t/a.hex", rom)')},
    "for Icarus only": {
        "m.v": loading("", '\n`ifdef __ICARUS__\n$readmemh("t/a.hex", rom)\n`endif\n')
    },
    "a file that is scanned": {
        "m.v": loading(
            "integer f, n; reg [7:0] v;",
            'begin f = $fopen("t/a.hex", "r"); n = $fscanf(f, "%h", v); rom[0] = v; end initial',
        ).replace("initial;", "")
    },
    "passed down, beside another and none": {
        "m.v": module(
            "a - b", 'wire [7:0] a, b; sub #("t/a.hex") x(a); sub #("bb.hex") y(b); sub z();'
        ),
        "lib/sub.v": SUB,
    },
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_taken_hashed_and_generated(kind):
    sources = write(TABLES[kind])
    write({"t/a.hex": "05\n", "bb.hex": "00\n"})
    before = read_allocator(sources, None)
    assert answer(sources) == 5
    write({"t/a.hex": "06\n"})
    assert read_allocator(sources, None).identity != before.identity
    assert answer(sources) == 6


def test_a_table_with_an_absolute_path_is_not_read_again():
    write({"a.hex": "05\n", "m.v": loading("", f'$readmemh("{Path("a.hex").absolute()}", rom)')})
    text = Source.of(Design(), None, read_allocator("m.v", None)).allocator_text
    assert str(Path("a.hex").absolute()) not in text


def test_a_table_may_depend_on_the_core_s_size():
    call = '$readmemh({"t", 8\'d48 + MAX_BITS[7:0], ".hex"}, rom)'
    text = loading("", call).replace("mine (", "mine #(parameter MAX_BITS = 7) (")
    write({"m.v": text, "t4.hex": "04\n", "t5.hex": "03\n"})
    assert [answer("m.v", Design(max_bits=bits)) for bits in (4, 5)] == [4, 3]
    with pytest.raises(InputError, match=r"m\.v:9 loads t6\.hex"):
        answer("m.v", Design(max_bits=6))


def test_a_table_that_is_absent_is_refused_unless_a_constant_rules_it_out():
    write({"m.v": loading('parameter F = "absent.hex";', "$readmemh(F, rom)")})
    with pytest.raises(InputError, match=r"m\.v:9 loads absent\.hex"):
        read_allocator("m.v", None)
    write(
        {
            "m.v": loading(
                'parameter F = "none";', 'if (F != "none") $readmemh(F, rom); else rom[0] = 3'
            )
        }
    )
    assert answer("m.v") == 3


TESTED = module(
    "FLOOR", "\n`ifdef FINE\nlocalparam FLOOR = 3;\n`else\nlocalparam FLOOR = 1;\n`endif\n"
)
LOOSE = "module any(input wire [7:0] e, output wire y); assign y = e >= 127; endmodule\n"
DESIGNS = {
    "a macro that a later file defines": {"m.v": TESTED, "settings.v": "`define FINE\n"},
    "a default that a later file replaces": {
        "m.v": "`ifndef N\n`define N 1\n`endif\n" + module("`N"),
        "settings.vh": "`define N 3\n",
    },
    "a package that comes later": {
        "m.sv": module("p::N"),
        "p.sv": "package p; localparam N = 3; endpackage\n",
    },
    "a strict file before an implicit net": {
        "lib.v": f"`default_nettype none\n{LOOSE}",
        "m.v": module("on ? 3 : 0", "any a(exponent, on);"),
    },
    "a delay after resetall": {
        "lib.v": f"`resetall\n`timescale 1s/1s\n{LOOSE}`resetall\n",
        "m.v": "`resetall\n" + module("#1 3"),
    },
    "a delay after a coarse time scale": {
        "lib.v": f"`timescale 1s/1s\n{LOOSE}",
        "m.v": module("#1 3"),
    },
    "a header among the files": {
        "rtl/m.v": module("N", '\n`include "n.vh"\n'),
        "include/n.vh": "localparam N = 3;\n",
    },
    "an include that a macro names": {
        "m.v": '`define HEADER "n.vh"\n' + module("N", "\n`include `HEADER\n"),
        "n.vh": "localparam N = 3;\n",
    },
    "a testbench with a task": {
        "m.v": module("3"),
        "tb.v": "module tb; reg [31:0] s_axis_gain_tdata; mine m();"
        " task t; input a; ; endtask endmodule\n",
    },
    "Verilog with SystemVerilog's keywords, beside SystemVerilog": {
        "m.v": module("bit", "wire [7:0] bit; three t(bit);"),
        "three.sv": "module three(output logic [7:0] q); assign q = 3; endmodule\n",
    },
    "the names of HLS, and its side channels": {
        "m.v": module(
            "s_axis_gain_TKEEP == 15 && &s_axis_gain_TSTRB ? 3 : 0",
            ports="input [3:0] s_axis_gain_TKEEP, s_axis_gain_TSTRB,",
        )
        .replace("aclk", "ap_clk")
        .replace("!aresetn", "ap_rst")
        .replace("aresetn", "ap_rst")
        .replace("_tvalid", "_TVALID")
    },
    "a name that would end a comment": {"a\rmodule é.v": module("3")},
}


@pytest.mark.parametrize("kind", DESIGNS)
def test_sources_as_people_write_them(kind):
    assert answer(write(DESIGNS[kind])) == 3


@pytest.mark.parametrize(
    "header",
    ["#(int MAX_CHAINS = 128)", "#(int MAX_CHAINS)", "#(parameter A = 1, MAX_CHAINS = 2)"],
)
def test_the_core_s_size_is_set_however_it_is_declared(header):
    write({"m.sv": module("MAX_CHAINS / 64", header=header)})
    source = Source.of(Design(max_chains=256), None, read_allocator("m.sv", None))
    assert ".MAX_CHAINS(256)" in source.allocator_text


def test_folders_and_macros_may_be_given():
    write({"rtl/m.v": '`include "n.vh"\n' + module("`N + `M"), "include/n.vh": "`define N 2\n"})
    with pytest.raises(InputError, match=r"m\.v:1: the included file n\.vh.*allocator.include"):
        read_allocator("rtl/m.v", None)
    assert answer("rtl/m.v", include="include", define=["M"]) == 3
    assert answer("rtl/m.v", include=["include"], define={"M": 4}) == 6


def test_a_list_is_read_as_simulators_read_it(monkeypatch):
    monkeypatch.setenv("IP", str(Path("ip").absolute()))
    write(
        {
            "sim/all.f": "// All.\n+incdir+../none+../include  # Two.\n+define+A=8'd1+B\n"
            '-f sim/more.f\n/* The top: */ "../my rtl/m.v"\n-y ${IP}/cells +libext+.vlib\n',
            "sim/more.f": "$(IP)/one.f\n-D C=2\n",
            "ip/one.f": "one.v\none.v\n",
            "ip/one.v": "module one(output [7:0] q); assign q = 1; endmodule\n",
            "ip/cells/two.vlib": "module two(output [7:0] q); assign q = 2; endmodule\n",
            "include/n.vh": "`define N 0\n",
            "my rtl/m.v": '`include "n.vh"\n'
            + module("`N + `A + `B + `C + a + b", "wire [7:0] a, b; one x(a); two y(b);"),
        }
    )
    assert answer("sim/all.f") == 7
    assert answer("sim/all.f", define="C=0") == 5


def test_a_list_keeps_its_order_and_names_a_macro_that_comes_too_late():
    write({"m.v": TESTED, "settings.v": "`define FINE\n", "all.f": "m.v settings.v\n"})
    with pytest.warns(InputWarning, match="m.v tests FINE before settings.v defines it"):
        assert answer("all.f") == 1


@pytest.mark.parametrize(
    ("listed", "said"),
    [
        ("gone.v", "names gone.v, which is neither"),
        ("$NO_SUCH_VARIABLE/m.v", "NO_SUCH_VARIABLE, which is not set"),
        ("-f all.f", "lists itself"),
        ("// Nothing.", "names no source file"),
        ('"m.v', "not closed"),
        ("m.v -GMAX_BITS=3", "sets a parameter"),
    ],
)
def test_a_bad_list_is_refused(listed, said):
    write({"m.v": module(), "all.f": listed + "\n"})
    with pytest.raises(InputError, match=said):
        read_allocator("all.f", None)


def test_a_module_s_own_refusal_of_a_size_is_quoted():
    body = 'if (MAX_CHAINS > 16) begin : large_ $error("too many chains"); end'
    write({"m.sv": module(body=body, header="#(MAX_CHAINS = 8)")})
    allocator = read_allocator("m.sv", None)
    assert Source.of(Design(max_chains=16), None, allocator).design.external_allocator
    with pytest.raises(InputError, match=r"MAX_CHAINS = 128.*m\.sv:8.*too many chains"):
        Source.of(Design(), None, allocator)


def test_a_whole_core_holds_its_includes_and_tables():
    core = '`include "n.vh"\nmodule beambits_controller; reg m[0:0]; initial $readmemh("t.hex", m);'
    write({"core/c.v": core + " endmodule\n", "core/n.vh": "// One.\n", "core/t.hex": "0\n"})
    versions = [Verilog.read("core/c.v")]
    for edit in ({"core/n.vh": "// Two.\n"}, {"core/t.hex": "1\n"}):
        write(edit)
        versions.append(Verilog.read("core/c.v"))
    shutil.rmtree("core")
    assert len({each.sha256 for each in versions}) == 3
    assert len({each.for_simulation() for each in versions}) == 3


def test_a_module_that_is_defined_twice_is_refused_unless_the_files_are_copies():
    write({"a/m.v": module("3"), "b/m.v": module("3"), "n.v": module("2")})
    assert answer(["a/m.v", "b/m.v"]) == 3
    with pytest.raises(InputError, match=r"mine is defined at a/m\.v:1 and n\.v:1"):
        read_allocator(["a/m.v", "n.v"], None)


def test_a_table_that_is_named_outright_wins_and_a_garbled_one_is_refused():
    write({"rtl/m.v": loading("", '$readmemh("t.hex", rom)'), "rtl/t.hex": "1\n"})
    write({"new/t.hex": "// Three.\n@0 0_3\n"})
    assert answer(["rtl/m.v", "new/t.hex"]) == 3
    write({"rtl/t.hex": "1\n2, 3\n"})
    with pytest.raises(InputError, match=r"t\.hex:2: \$readmemh cannot read 2,"):
        read_allocator("rtl/m.v", None)
