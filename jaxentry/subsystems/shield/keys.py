"""The scenario keys under `[shield]`."""

import warnings
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import pydantic

from jaxentry.inputs.errors import InputError, suggest
from jaxentry.inputs.schema import (
    KeyProblem,
    NonNegative,
    Quantity,
    Section,
    array,
    default,
    read_file,
    validate,
)
from jaxentry.inputs.source import TableFile
from jaxentry.numerics.named import Named
from jaxentry.subsystems.keys import NamedTables
from jaxentry.subsystems.shield import chemistry, grid, layer, pato, table
from jaxentry.subsystems.shield.materials import BUILT_IN, Material

Temperature = Annotated[float, Quantity("K", above=0, most=5000)]

# What a material that burns but does not pyrolyse is given, as an ablator needs one reaction.
_NO_REACTION = {"share": 1e-6, "rate": "0 1/s", "activation_temperature": "0 K"}
_PROPERTIES = ("density", "specific_heat", "conductivity", "emissivity", "max_temperature")


class Reaction(Section):
    """One pyrolysis reaction of an ablator, with an Arrhenius rate.

    The unreacted fraction y follows dy/dt = −rate · exp(−activation_temperature / T) · y^order.
    """

    share: Annotated[float, Quantity("1", above=0, most=0.99)]
    """The fraction of the virgin material's mass that this reaction turns into gas."""
    rate: Annotated[float, Quantity("1/s", least=0)]
    """The pre-exponential factor of the reaction's Arrhenius rate."""
    activation_temperature: Annotated[float, Quantity("K", least=0)]
    """The reaction's activation energy divided by the gas constant."""
    order: Annotated[float, Quantity("1", least=1, most=20)] = 1.0
    """The order of the reaction: the power of the unreacted fraction in its rate."""
    onset: Annotated[float, Quantity("K", least=0)] = default("0 K")
    """The temperature below which the reaction does not proceed."""


class Layer(Section):
    """One layer of a heat shield.

    A property that is given together with a `material` scales that material's whole curve against
    temperature. The bounds catch a value that is given in the wrong units.
    """

    thickness: Annotated[float, Quantity("m", above=0, most=2)]
    """The thickness of the layer before the flight."""
    material: str | None = None
    """A built-in material such as "tacot", a table of properties, or a folder of PATO files."""
    columns: Any = None
    """How to read the columns of the file, if `material` names a table."""
    density: Annotated[float, Quantity("kg/m^3", above=0, most=25000)] | None = None
    """The density of the virgin material."""
    specific_heat: Annotated[float, Quantity("J/kg/K", least=10, most=1e5)] | None = None
    """The specific heat of the virgin material at room temperature, which scales its curve."""
    conductivity: Annotated[float, Quantity("W/m/K", above=0, most=5000)] | None = None
    """The conductivity of the virgin material at room temperature, which scales its curve."""
    emissivity: Annotated[float, Quantity("1", least=0, most=1)] | None = None
    """The emissivity of the virgin material at room temperature, used only in the outer layer."""
    max_temperature: Temperature | None = None
    """The limit on the layer's temperature; if omitted, it is the material's service limit."""
    reactions: list[Reaction] | None = None
    """The pyrolysis reactions of an ablator, in place of those of its `material`."""
    surface_table: str | None = None
    """A file in PATO's layout with the B′ table of an ablator's surface chemistry."""
    recession_scale: NonNegative | None = None
    """A factor that multiplies the rate at which an ablator loses char from its surface."""
    _material: Material | None = None

    @pydantic.field_validator("material", "surface_table", mode="wrap")
    @classmethod
    def _keep_table_file(cls, given: Any, check: Any) -> Any:
        """Keep a `TableFile`, which knows its key; pydantic would turn it into a plain `str`."""
        check(given)
        return given

    @pydantic.model_validator(mode="after")
    def _filled_from_material(self) -> Self:
        """Fill in missing keys from the material, so that each can be dispersed or tuned."""
        if self.material is not None:
            self._material = material = self._without_idle_char(self._read())
            own = material.virgin.at_room_temperature() | material._asdict()
            for name in (name for name in _PROPERTIES if getattr(self, name) is None):
                setattr(self, name, own.get(name))
        if self._material is not None and self._material.char is not None:
            self._fill_ablator(self._material)
        else:
            for name in ("reactions", "surface_table", "recession_scale"):
                if getattr(self, name) is not None:
                    raise KeyProblem(name, 'only an ablator has it, such as material = "tacot"')
        for name in (name for name in _PROPERTIES[:3] if getattr(self, name) is None):
            other = "" if self.material else ', or a material such as "tile"'
            raise KeyProblem(name, f"missing; give it{other}")
        return self

    def _read(self) -> Material:
        name = str(self.material)
        is_table = name.lower() not in BUILT_IN and Path(name).is_file()
        if self.columns is not None and not is_table:
            raise KeyProblem("columns", "applies only if the material is a single table file")
        if name.lower() in BUILT_IN:
            return BUILT_IN[name.lower()]()
        file = TableFile.of(self.material or "", columns=self.columns)
        if not is_table and not file.path.is_dir():
            advice = suggest(file.path.name, BUILT_IN)
            raise KeyProblem("material", f"{file} is no file, folder or built-in; {advice}")
        reader = table.read_material if is_table else lambda x: pato.read_material(x.path)
        return read_file(file.key or "material", reader, file)

    def _without_idle_char(self, material: Material) -> Material:
        """A material that neither pyrolyses nor has a B′ table only conducts."""
        if material.reactions != [] or self.reactions or self.surface_table:
            return material
        if any(name.startswith("bprime") for name in pato.files_in(Path(str(self.material)))):
            return material
        warnings.warn(
            f"{self.material}: has no reactions and no B' table, so it does not ablate; if it "
            "burns, name its table as surface_table",
            stacklevel=2,
        )
        return material._replace(char=None)

    def _fill_ablator(self, material: Material) -> None:
        if self.recession_scale is None:
            self.recession_scale = 1.0
        if self.reactions is None and material.reactions is None:
            material = BUILT_IN["tacot"]()
            taken = "reactions" if self.density else "density and reactions"
            warnings.warn(
                f"{self.material}: has no constantProperties, so TACOT's {taken} are used; "
                "give the layer its own as keys",
                stacklevel=2,
            )
            self.density = self.density or material.density
        if self.reactions is None:
            prefix = f"{self.material}, reaction"
            self.reactions = [
                validate(Reaction, x, prefix) for x in material.reactions or [_NO_REACTION]
            ]
        if not 0 < sum(reaction.share for reaction in self.reactions) < 1:
            raise KeyProblem(
                "reactions", "their shares must sum to over 0 and under 1, to leave a char"
            )

    def build(self, planet: str) -> layer.Layer:
        material, reactions = self._material, None
        if self.reactions is not None:
            names = ("share", "rate", "activation_temperature", "onset")
            columns = {name: array([getattr(x, name) for x in self.reactions]) for name in names}
            reactions = layer.Reactions(**columns, order=tuple(x.order for x in self.reactions))
        return self.build_as(
            layer.Layer,
            reactions=reactions,
            virgin=material and material.virgin.curves(material.virgin),
            charring=material and self._charring(material, planet),
            cells=1,
        )

    def _charring(self, material: Material, planet: str) -> layer.Charring | None:
        if material.char is None:
            return None
        return layer.Charring(
            char=material.char.curves(material.virgin),
            virgin_enthalpy=array(material.virgin.enthalpy),
            char_enthalpy=array(material.char.enthalpy),
            gas_enthalpies=array(material.gas_enthalpy),
            surface=self._surface(planet),
        )

    def _surface(self, planet: str) -> chemistry.SurfaceTable:
        file, name = self.surface_table, str(self.material)
        if file is None and name.lower() not in BUILT_IN:
            file = pato.surface_table_in(Path(name), planet)
            if file is None:
                warnings.warn(
                    f"{name}: has no B' table bprime_{planet}.txt, so TACOT's is used; name the "
                    "material's own as surface_table",
                    stacklevel=2,
                )
        if file is None:
            return chemistry.tacot_surface_table(planet)
        key = getattr(self.surface_table or self.material, "key", "") or "surface_table"
        return read_file(key, lambda x: pato.read_surface_table(x.path), file)


class Layers(NamedTables):
    __pydantic_extra__: dict[str, Layer] = pydantic.Field(init=False)  # pyright: ignore
    table_kind: ClassVar = Layer
    example_key: ClassVar = "shield.layers.ablator"

    @pydantic.model_validator(mode="after")
    def _stacked(self) -> Self:
        if not list(self):
            raise ValueError(f"give at least one, such as [{self.example_key}]")
        (first, outer), *inner = self
        if outer.emissivity is None:
            raise KeyProblem(f"{first}.emissivity", "missing; the outermost layer needs one")
        for name in (name for name, x in inner if x.reactions is not None):
            problem = (
                "only the outermost layer can be an ablator; list the layers from the outside in"
            )
            raise KeyProblem(f"{name}.material", problem)
        return self


class Shield(Section):
    """A heat shield at the stagnation point, as one stack of layers with an insulated back."""

    layers: Layers
    """The layers of the shield, under names of your choice, from the outside in."""
    initial_temperature: Annotated[float, Quantity("K", least=20, most=2000)] = default("290 K")
    """The temperature of the shield at entry, and of the surroundings to which it radiates."""
    heating_scale: NonNegative = 1.0
    """A factor that multiplies the convective and radiative heating of the shield."""
    refinement: Annotated[pydantic.StrictInt, pydantic.Field(ge=1, le=16)] = 1
    """The number of parts into which each of the shield's cells and time steps is divided."""

    def build(self, planet: str | None) -> layer.Shield:
        """`planet` selects the atmosphere's composition, and is None if the planet is unknown."""
        if planet is None:
            problem = "the composition of this planet's atmosphere is unknown, so Earth's is used"
            warnings.warn(f"shield: {problem}", stacklevel=2)
        elif planet not in chemistry.AIRS:
            raise InputError(f"planet: {planet!r} is unknown; {suggest(planet, chemistry.AIRS)}")
        planet = planet or "earth"
        layers = Named({name: x.build(planet) for name, x in self.layers})
        air = chemistry.boundary_gas(planet)
        stack = self.build_as(layer.Shield, layers=layers, air=air, refinement=self.refinement)
        return grid.with_cells(stack)
