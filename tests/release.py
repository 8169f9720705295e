"""What a release promises: its public surface, and the files that it writes.

To pin a release, install it and run `python tests/release.py tests/released/COMMIT`.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import shutil
import sys
import tempfile
from pathlib import Path

import jaxentry as je

# isort: split
import typer

from jaxentry.cli import app, run

SCENARIO = """\
base = "hl20-ascending"

[guidance]
law = "constant-bank"
bank = "55 deg"

[dispersions]
"guidance.bank" = { normal = "2 deg" }
"""

DESCENT = """\
vehicle = { mass = "5000 kg", area = "12 m^2", cd = 1.2 }
stop.altitude = "0 m"
dispersions."parachutes.main.cd" = { normal = "5 %" }

[entry]
altitude = "30 km"
latitude = "20 deg"
longitude = "-120 deg"
speed = "900 m/s"
flight_path_angle = "-20 deg"
heading = "60 deg"

[parachutes.drogue]
diameter = "7 m"
cd = 0.6
deploy = { dynamic_pressure = "4 kPa", altitude = "7 km", below_mach = 0.9 }

[parachutes.main]
diameter = "40 m"
cd = 0.9
deploy = { altitude = "2.5 km", delay = "200 s" }
inflation_time = "8 s"
mass_drop = "200 kg"
"""

PLUGIN = """\
import jax.numpy as jnp

import jaxentry as je


class Fading(je.AbstractGuidance):
    bank: float = je.key("rad", "60 deg", least=0, most=90)

    def init(self, onboard, navigation):
        return navigation.speed

    def step(self, memory, onboard, navigation):
        return je.Command(self.bank * jnp.sqrt(navigation.speed / memory)), memory


je.register_law("fading", Fading)
"""

# Each store's arguments to `jaxentry disperse`, less its count of samples.
STORES = {
    "plain.zarr": ["mission.toml", "--seed=3", "--histories=2", "--thin=40"],
    "grid.zarr": ["mission.toml", "--method=sobol", "--grid=vehicle.mass=7500 kg,8000 kg"],
    "brent.zarr": ["hl20-ascending"],
    "autodiff.zarr": ["hl20-ascending", "--set=guidance.corrector=autodiff"],
    "descent.zarr": ["descent.toml", "--histories=1", "--thin=20"],
    "msl.zarr": ["msl"],
    "aerocapture.zarr": ["mars-aerocapture"],
    "skirt.zarr": ["mars-drag-aerocapture"],
    "landing.zarr": ["mars-divert"],
    "aimed.zarr": ["capsule-return"],
    "shielded.zarr": [
        "descent.toml",
        "--set=navigation.imu.grade=tactical",
        "--set=vehicle.heating.nose_radius=4 m",
        "--set=shield.layers.outer.material=tile",
        "--set=shield.layers.outer.thickness=50 mm",
        "--set=limits.bondline_temperature=450 K",
    ],
    "plugin.zarr": ["hl20-ascending", "--plugin=fading.py", "--set=guidance.law=fading"],
}
SAMPLES = 4

COMMANDS = {
    "list": [],
    "show": ["mission.toml"],
    "fly": ["mission.toml"],
    "disperse": ["mission.toml", "--samples=4"],
    "tune": ["mission.toml", "--gain=guidance.bank=50 deg:60 deg", "--steps=1", "--batch=8"],
    "footprint": ["mission.toml", "--points=2"],
    "corridor": ["mission.toml", "--points=2"],
    "sensitivity": ["mission.toml", "--samples=4"],
    "aoa-zone": ["x33-aoa"],
    "plan": ["x33-suborbital-1"],
    "optimize": ["shuttle-crossrange-heat"],
    "reproduce": ["smv", "--samples=8"],
    "risk": ["descent.toml", "--limit=speed", "--above=8 m/s", "--method=sampled"],
    # After a space comes what tells two uses of a command apart.
    "fly descent": ["descent.toml"],
    "fly aerocapture": ["mars-aerocapture"],
    "disperse descent": ["descent.toml", "--samples=4"],
}


def describe(thing):
    """A function's parameters, or a class's members."""
    if not inspect.isclass(thing):
        parameters = inspect.signature(thing).parameters.values()
        return [[p.name, p.kind.name, p.default is p.empty] for p in parameters]
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    names = {
        *vars(thing),
        *dir(thing),
        *(field.name for field in fields),
        *getattr(thing, "__members__", ()),
    }
    return sorted(name for name in names if not name.startswith("_"))


def surface():
    public = {name: getattr(je, name) for name in je.__all__ if not name.startswith("_")}
    for module in ("plot", "parts"):
        names = getattr(je, module).__all__
        public |= {f"{module}.{name}": getattr(getattr(je, module), name) for name in names}
    commands = typer.main.get_command(app).commands
    return {
        "names": {name: describe(thing) for name, thing in public.items() if callable(thing)},
        "flags": {
            name: sorted(flag for option in command.params for flag in option.opts)
            for name, command in commands.items()
        },
    }


def printed(command, *arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        run([command.split()[0], *arguments, "--json"])
    return json.loads(output.getvalue())


def json_keys(document, prefix=""):
    if isinstance(document, list):
        return {key for item in document for key in json_keys(item, prefix)}
    if not isinstance(document, dict):
        return set()
    inner = (key for name, x in document.items() for key in json_keys(x, f"{prefix}{name}/"))
    return {*(prefix + name for name in document), *inner}


def record(destination):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("mission.toml").write_text(SCENARIO)
        Path("descent.toml").write_text(DESCENT)
        Path("fading.py").write_text(PLUGIN)
        je.save(je.load("msl"), "saved-msl.toml")
        printed("fly", "descent.toml", "--out=descent.nc")
        je.save(je.load("hl20-ascending", {"guidance.corrector": "autodiff"}), "saved.toml")
        for name in ("flight.nc", "flight.csv"):
            printed("fly", "mission.toml", f"--out={name}")
        printed("disperse", "mission.toml", f"--samples={SAMPLES}", "--out=sweep.nc")
        for name, arguments in STORES.items():
            printed("disperse", *arguments, f"--samples={SAMPLES}", f"--out={name}")
        keys = {name: sorted(json_keys(printed(name, *rest))) for name, rest in COMMANDS.items()}
        Path("surface.json").write_text(json.dumps(surface() | {"json": keys}, indent=1))
        shutil.make_archive(str(destination), "gztar")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
