"""Walls, coefficient files and complex data on the command line."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from conslaw import Cells, Condition, Even, Grid, InputError, Odd, Robin, Slope, Solution, Value, load
from conslaw.cli import parsing

from support import trapped_wave


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("u=even v=ODD", {"u": Even, "v": Odd}),
        ("u=-1/4 v=1e+3 w=1-2j", {"u": -0.25, "v": 1000, "w": 1 - 2j}),
        ("u=Even,2*pi", {"u": (Even, 2 * np.pi)}),
        ("u=Value(-1/4),Robin(3,1,g=2j)", {"u": (Value(-0.25), Robin(3, 1, 2j))}),
        ("u=(Slope,[Value(),Condition([0,0,1],pi)])", {"u": (Slope(), [Value(), Condition([0, 0, 1], np.pi)])}),
        ("u.x=Odd u.y=Even,1", {"u": {"x": Odd, "y": (Even, 1)}}),
        ("u={'x':Odd,y:(Even,1)}", {"u": {"x": Odd, "y": (Even, 1)}}),
    ],
)
def test_conditions_are_written_as_in_python(text, meant):
    assert parsing.boundary(text.split()) == meant


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Even", "FIELD=CONDITIONS"),
        ("u=Evn", "Did you mean 'Even'"),
        ("u=Value(sin(t))", "data that vary"),
        ("u=Value(1", "must be a number or conditions"),
        ("u=Robin(1)", "must be a number or conditions"),
        ("u=Robin(0,0)", "weight that is not zero"),
        ("u=0,5", "decimal"),
        ("u=Even u.x=Odd", "both for all axes and for x"),
    ],
)
def test_bad_conditions_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parsing.boundary(text.split())


def test_a_shipped_scheme_runs_between_walls(conslaw):
    grid = Grid(x=Cells(0, 20, 40))
    np.save("u.npy", u := 0.1 * np.cos(np.pi * grid.coords["x"] / 10))
    line = (
        "run boussinesq/ec2 --initial u=u.npy v=0 --grid x=0:20:40:cells --boundary u=Even v=Odd --span 0 1 --dt 0.25"
    )
    assert re.search("walls: .*Even.*Odd", conslaw(f"{line} --output out.nc"))
    expected = load("boussinesq/ec2").solve({"u": u, "v": 0}, grid, (0, 1), 0.25, boundary={"u": Even, "v": Odd})
    assert np.array_equal(Solution.load("out.nc")["u"][-1], expected["u"][-1])


def test_a_spec_runs_with_a_coefficient_file_and_complex_data(conslaw):
    shutil.copy(trapped_wave.__file__, "wave.py")
    assert conslaw("run wave.py --grid x=33 --json")["errors"]["psi"] < 2e-3
    Path("V.csv").write_text("x;V\n0;1,5\n4;3,5\n")
    data = conslaw("run wave.py --params V=V.csv f=1/2 --initial psi=1+2j psi_t=0 n=0 --output out.nc --json")
    assert data["coefficients"] == {
        "V": pytest.approx({"min": 1.5, "max": 1.5 + np.pi / 2}),
        "f": {"min": 0.5, "max": 0.5},
    }
    assert (data["axes"], data["errors"]) == ({"x": "interval"}, {})
    assert (Solution.load("out.nc")["psi"][0] == 1 + 2j).all()
    assert "another file" in conslaw("run wave.py --params V=out.nc --output out.nc", 2)


def test_laws_are_verified_between_walls(conslaw):
    text = conslaw("verify boussinesq/ec2 --boundary u=Even v=Odd --grid x=0:1:9:cells", 1)
    assert re.search("energy: holds.*kept between the walls", text)
    assert re.search("velocity: FALSE.*passes through the first wall of x", text)
    assert "give that too" in conslaw("verify boussinesq/ec2 --grid x=0:1:9:cells", 2)
