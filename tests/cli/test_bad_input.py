"""Bad input exits 2 before anything is written, with the file, the key, the cause and the remedy."""

import re

import pytest
import trimesh
from harness import PIPE, pipe_file

NO_OPENINGS = "lbm.openings={}"
SPECK = 'domain.geometry={shape="sphere", centre=[0, 0, 0], radius=0.01}'

# What is set, split at ";", and the parts of the message in their order, split at " ... ".
SETTINGS = {
    "run={}": "[run] until ... no end ... Set `until`",
    "run=3": "[run] = 3 ... must be a table",
    "run.until=forever": '[run] until = "forever" ... must be "steady", or a number',
    "run.until=-1": "[run] until = -1 ... above zero",
    "run.until=3 m": '[run] until ... wrong kind of unit ... "s"',
    "run.steps=-1": "[run] steps ... greater than or equal to 0",
    "run.steps=1.5": "[run] steps ... whole number",
    "run.steps=true": "[run] steps ... whole number",
    "run.precision=double": "[run] precision ... no such choice ... float32, float64",
    "run.tolerance=nan": "[run] tolerance ... finite",
    "runs.steps=1": '[runs] ... no such table ... Did you mean "run"',
    "steps=1": "steps ... in no table ... Put it under [run]",
    "viscosity=1": "viscosity ... in no table ... Put it under [lbm]",
    "run..steps=1": "run..steps ... no key ... domain.spacing",
    "domain={}": "[domain] geometry ... missing ... Add it",
    "domain.spacng=1": '[domain] spacng ... no such key ... Did you mean "spacing"',
    "domain.spacing.x=1": "domain.spacing.x ... no table ... Set spacing whole",
    "domain.spacing=0": "[domain] spacing = 0 ... above zero",
    "domain.spacing=inf": "[domain] spacing ... finite",
    "domain.spacing=0,3": "[domain] spacing ... comma ... decimal point",
    "domain.spacing=[1,2]": "[domain] spacing ... not a quantity ... Give a number",
    "domain.spacing=1": "[domain] spacing ... 2 nodes across opening 1 (2 mm wide) ... Use 0.25 mm or less",
    "domain.spacing=1e-4": "[domain] spacing ... 1.3e+13 nodes ... TB of memory ... Use ... or more",
    "domain.spacing=1e-9": "[domain] spacing ... nodes along one side ... Use ... or more",
    f"{SPECK};{NO_OPENINGS}": "[domain] spacing ... the lattice is empty ... Use ... or less",
    "domain.unit=kg": '[domain] unit ... wrong kind of unit ... "mm"',
    "domain.unit=milimeter": '[domain] unit ... not a unit ... "mm"',
    "domain.geometry=artery.stl;domain.unit=m": "[domain] unit ... artery.stl is 5 m long ... correct [domain] unit",
    'domain={geometry="artery.stl", spacing=0.1}': "[domain] unit ... missing ... muphys inspect",
    "domain.periodic=x": "[domain] periodic ... square brackets",
    'domain.periodic=["w"]': "[domain] periodic ... no such choice ... x, y, z",
    'domain.periodic=["x"]': "[domain] spacing ... whole number ... Use spacing =",
    "domain.geometry=nope.stl": "[domain.geometry] file ... no file ... from the folder of the case",
    "domain.geometry=empty.stl": "[domain] geometry ... empty.stl ... is empty ... again",
    "domain.geometry=tiny.toml": "[domain] geometry ... not that of a surface format ... .stl",
    "domain.geometry=3": "[domain] geometry = 3 ... give a table such as",
    "domain.geometry.shape=cilinder": '[domain.geometry] shape ... Did you mean "cylinder"',
    "domain.geometry.radius=1e-200": "[domain.geometry] radius ... too small ... exponent",
    "domain.geometry.scale=1e300": "[domain.geometry] scale ... too large ... exponent",
    "domain.geometry.to=[0,0,0]": "[domain.geometry] to ... differ from `from`",
    "domain.geometry.to=[1]": "[domain.geometry] to ... three coordinates",
    "domain.geometry.rotate=[1,2]": "[domain.geometry] rotate ... too short ... every component",
    "domain.geometry.rotate=[1,2,3,4]": "[domain.geometry] rotate ... too long ... Give 3",
    f'domain.geometry={{shape="box", from=[0,0], to=[1,1]}};{NO_OPENINGS}': "[domain] geometry ... 3-D ... Give three",
    "lbm={}": "[lbm] density ... missing ... Add it",
    "lbm.density=1e-320": "[lbm] density ... too small ... exponent",
    "lbm.viscosity=3.3e-6 m^2/s": '[lbm] viscosity ... wrong kind of unit ... "mPa*s"',
    "lbm.viscosity=1e-9": "relaxation time ... at least ... Check the units of the viscosity",
    "lbm.collision=regularized": '[lbm] collision ... Did you mean "regularised"',
    "lbm.time_step=10 ms": "[lbm] time_step ... Mach number ... Remove time_step",
    "lbm.time_step=1 ns": "[lbm] time_step ... relaxation time ... Remove time_step",
    "lbm.relaxation_time=0.5": "[lbm] relaxation_time ... above 0.5 ... Remove it",
    f"lbm.relaxation_time=3;{NO_OPENINGS}": "[lbm] relaxation_time ... walls slip ... Remove relaxation_time",
    "lbm.openings.1.flow=1 m/s": '[lbm.openings.1] flow ... wrong kind of unit ... "mL/s"',
    "lbm.openings.1.pressure=1": "[lbm.openings.1] pressure ... not both ... Remove one",
    "lbm.openings.2.pressure=80 mmhg": '[lbm.openings.2] pressure ... not a unit ... "mmHg"',
    "lbm.openings.2.flow=1e-8": "[lbm.openings.1] flow ... nowhere to go ... pressure",
    "lbm.openings.3.flow=0": "[lbm.openings] 3 ... no such opening ... There are 1, 2",
    "lbm.openings.a.near=[50,0,0]": "[lbm.openings.a] near ... no opening is there ... nearest is opening 2",
    "output.every=0": "[output] every ... above zero",
    "output.report=yes": "[output] report ... true or false",
    "probes=3": "[probes] ... must be a table ... [probes.NAME]",
    "probes.middle.field=speed": "[probes.middle] field ... no field ... pressure, velocity",
    "probes.middle.at=[9,9,9]": "[probes.middle] at ... outside the fluid ... Move it inside",
    "probes.middle.at=[2,0.25]": "[probes.middle] at ... three coordinates",
}
FILES = {
    "empty": (b"", "no physics ... Add a table ... lbm"),
    "unquoted unit": (PIPE.replace("0.3", "0.3 mm").encode(), "not valid TOML ... line 6 ... quotes"),
    "curly quotes": (PIPE.replace('"mm"', "“mm”").encode(), "not valid TOML ... line 5 ... straight quotes"),
    "table twice": ((PIPE + "[run]\n").encode(), "not valid TOML ... twice ... once"),
    "key twice": ((PIPE + "field = 1\n").encode(), "not valid TOML ... line 22 ... once"),
    "pasted space": (PIPE.replace("= 60", "=\xa060").encode(), "line 2 ... invisible no-break space ... again"),
    "pasted fence": (f"```toml\n{PIPE}```".encode(), "line 1 ... Remove the backticks"),
    "deep nesting": (b"a = " + b"[" * 5000, "nested over 32 deep ... brackets"),
    "binary": (bytes(range(128, 256)), "not a text file ... UTF-8"),
}
COMMANDS = {
    "run nope.toml": "nope.toml ... no such case file or example ... pipe",
    "run .": "no such case file",
    "run artery.stl": "artery.stl ... surface ... muphys new artery.stl",
    "run tiny.toml --threads 0": "--threads 0 ... from 1 ... Leave it out",
    "run tiny.toml --threads two": "--threads ... integer",
    "run tiny.toml --set steps": "--set steps ... KEY=VALUE",
    "run tiny.toml --thread 1": "--thread ... --threads",
    "plan tiny.toml --set domain.spacing=1": "[domain] spacing ... 2 nodes across",
    "inspect nope.stl": "nope.stl",
    "inspect artery.stl --picture a.txt": "a.txt ... .png",
    "inspect artery.stl --picture nope/a.png": "nope/a.png ... cannot be written ... Choose",
    "new nope": "nope ... no such surface file or example ... pipe",
    "new .": "a folder ... no SimVascular model ... Give the path",
    "new pipe --out tiny.toml": "tiny.toml ... exists already ... --overwrite",
    "new pipe --out nope/a.toml": "nope/a.toml ... Choose another --out",
    "new artery.stl --out artery.stl --overwrite": "artery.stl ... .toml",
    "new ball.stl --kind vessel": "ball.stl ... 0 opening(s) ... muphys inspect",
    "new ball.stl --kind hull": "--kind hull ... vessel, solid or terrain",
    "new ball.stl --unit kg": "--unit ... wrong kind",
    "compare nope nope": "summary.json ... missing ... Name a folder",
}


@pytest.fixture
def refused(cli, tmp_path):
    pipe_file(tmp_path)
    trimesh.creation.cylinder(radius=0.4, height=5).export(tmp_path / "artery.stl")
    trimesh.creation.icosphere(2).export(tmp_path / "ball.stl")
    (tmp_path / "empty.stl").touch()

    def check(arguments, parts):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        status, out, err = cli(*arguments)
        assert (status, out) == (2, "")
        assert re.search(".*".join(map(re.escape, parts.split(" ... "))), err, re.DOTALL), err
        assert {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()} == before
        return err

    return check


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_bad_setting(refused, settings):
    flags = [word for setting in settings.split(";") for word in ("--set", setting)]
    message = refused(["run", "tiny.toml", *flags], SETTINGS[settings])
    assert re.fullmatch(r"tiny\.toml: .*[^.][.?]\n", message)


@pytest.mark.parametrize("name", FILES)
def test_a_bad_file(refused, tmp_path, name):
    content, parts = FILES[name]
    (tmp_path / "bad.toml").write_bytes(content)
    refused(["run", "bad.toml"], f"bad.toml:  ... {parts}")


@pytest.mark.parametrize("line", COMMANDS)
def test_a_bad_command(refused, line):
    refused(line.split(), COMMANDS[line])


@pytest.mark.parametrize("settings", ["domain.spacing=1", f"{SPECK};{NO_OPENINGS}"])
def test_the_advised_spacing_works_and_gives_about_the_promised_nodes(cli, tmp_path, settings):
    flags = [word for setting in [*settings.split(";"), "probes={}"] for word in ("--set", setting)]
    advice = re.search(r"Use (.+?) or less: about ([\d,]+) nodes", cli("plan", pipe_file(tmp_path), *flags).err)
    status, out, err = cli("plan", "tiny.toml", *flags, "--set", f"domain.spacing={advice[1]}")
    assert (status, err) == (0, "")
    found, promised = (int(n.replace(",", "")) for n in (re.search(r"([\d,]+) nodes in", out)[1], advice[2]))
    assert found == pytest.approx(promised, rel=0.1)
