"""The subcommands of `picodec`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NoReturn, get_args, get_origin

import typer
from typer import Argument, Option

from picodec import registry
from picodec.arrays import Image, bits_per_pixel, check_image
from picodec.coding import container
from picodec.coding.container import Container
from picodec.errors import DecodeError, PicodecError, UsageError, describe
from picodec.images import IMAGE_SUFFIXES, check_lossless, read_image, write_image
from picodec.interfaces import Codec
from picodec.options import Options
from picodec.ratesearch import RateSearch
from picodec.spec import format_spec, parse_spec
from picodec.system import terminal
from picodec.system.files import refuse_overwrite, write_atomically
from picodec.weights import cache_folder

app = terminal.new_app("Encode, decode and train. A SPEC is name[:option=value]...")


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    terminal.run_app(app, "picodec", arguments)


@app.command("list")
def list_plugins(kind: Annotated[str | None, Argument(help="Only this kind.")] = None) -> None:
    """Show every plugin with its options."""
    if kind is not None and kind not in registry.KINDS:
        raise UsageError(f"there is no kind '{kind}'; choose from: {', '.join(registry.KINDS)}")
    for shown in [kind] if kind else registry.KINDS:
        print(f"{shown}:")
        for plugin in (plugin for plugin in registry.plugins() if plugin.kind == shown):
            origin = "" if plugin.package.startswith("picodec ") else f" [{plugin.package}]"
            print(f"  {plugin.name:<17} {plugin.summary}{origin}".rstrip())
            try:
                registry.find_plugin(plugin.kind, plugin.name).check_installed()
            except PicodecError as error:
                print(f"      unavailable: {describe(error)}")
            for name in plugin.options.model_fields:
                print(f"      {_describe_option(plugin.options, name)}".rstrip())


def _describe_option(options: type[Options], name: str) -> str:
    field, knob = options.model_fields[name], options.declared_knob()
    notes = [field.description or ""]
    if get_origin(field.annotation) is Literal:
        notes.append(" | ".join(map(str, get_args(field.annotation))))
    if knob and knob.name == name:
        notes.append(f"{knob.low:g} to {knob.high:g}, sweeps {','.join(map(str, knob.sweep))}")
    default = "(required)" if field.is_required() else field.default
    assignment = name if default is None else f"{name}={default}"
    return f"{assignment:<22} {'; '.join(filter(None, notes))}"


@app.command()
def encode(
    source: Annotated[Path, Argument(metavar="IN")],
    target: Annotated[Path, Argument(metavar="OUT")],
    codec: Annotated[str, Option(metavar="SPEC")] = "saliency",
    bpp: Annotated[float | None, Option(help="Search the rate knob for this rate.")] = None,
    mask: Annotated[Path | None, Option(help="A picture, white where it matters.")] = None,
    device: Annotated[str, Option(help="For learned codecs.")] = "cpu",
) -> None:
    """Compress one image: to its standard file format, or else to a .pcd file."""
    chosen = registry.get_codec(codec, device=device, **({"mask": mask} if mask else {}))
    read_by_codec = (value for _, value in chosen.options if isinstance(value, Path))
    refuse_overwrite(target, source, *read_by_codec)
    if not chosen.signatures and target.suffix.lower() in IMAGE_SUFFIXES:
        raise UsageError(f"{chosen.name} writes .pcd files, not {target.suffix}; rename the output")
    image, shortfall = read_image(source), ""
    if bpp is None:
        data = chosen.encode(image)
    else:
        search = RateSearch(chosen, image)
        found = search.nearest(bpp)
        chosen, data, shortfall = found.codec, found.data, search.shortfall(found, bpp)
    standard = chosen.signatures and target.suffix.lower() != ".pcd"
    stored = data if standard else Container.around(data, chosen, *image.shape[:2]).to_bytes()
    write_atomically(target, stored)
    spec = format_spec(chosen.name, chosen.options.given())
    print(terminal.printable(f"{target}: {_rate(data, image)}, {spec}"))
    if shortfall:
        terminal.say("warning", shortfall)


@app.command()
def decode(
    source: Annotated[Path, Argument(metavar="IN")],
    target: Annotated[Path, Argument(metavar="OUT")],
    model: Annotated[Path | None, Option(help="The model, if not a shipped one.")] = None,
    codec: Annotated[
        str | None, Option(metavar="SPEC", help="Only for options that a file never stores.")
    ] = None,
) -> None:
    """Decode a .pcd file or a standard file to a lossless picture."""
    refuse_overwrite(target, source, model)
    check_lossless(target)
    decoder, payload = _find_decoder(source, codec, model)
    write_image(target, check_image(decoder.decode(payload)))


def _find_decoder(source: Path, spec: str | None, model: Path | None) -> tuple[Codec[Any], bytes]:
    data = source.read_bytes()
    named = parse_spec(spec) if spec else None
    options = {**(named.single() if named else {}), **({"model": model} if model else {})}
    if _is_container(source, data):
        file = Container.parse(data)
        if named and named.name != file.codec:
            raise UsageError(f"{source} was made by {file.codec}, not {named.name}")
        return file.decoder(options, named is not None), file.payload
    name = named.name if named else container.recognise(data)
    if name is None:
        raise DecodeError(f"{source} is neither a .pcd file nor in the format of any codec")
    return registry.get_codec(name, **options), data


def _is_container(source: Path, data: bytes) -> bool:
    return data.startswith(container.MAGIC) or source.suffix.lower() == ".pcd"


@app.command()
def info(file: Path) -> None:
    """Show the codec, model, size and rate of a compressed file."""
    data = file.read_bytes()
    if _is_container(file, data):
        stored = Container.parse(data)
        facts = {
            "codec": format_spec(stored.codec, stored.options),
            "model": stored.fingerprint,
            "needs": ", ".join(stored.withheld),
            "size": f"{stored.width}x{stored.height}",
            "rate": f"{len(stored.payload)} bytes, "
            f"{8 * len(stored.payload) / (stored.width * stored.height):.4f} bpp",
            "container": f"{len(data) - len(stored.payload)} bytes, not counted in the rate",
        }
    else:
        decoder, _ = _find_decoder(file, None, None)
        image = decoder.decode(data)
        size = f"{image.shape[1]}x{image.shape[0]}"
        facts = {"codec": decoder.name, "size": size, "rate": _rate(data, image)}
    for name, value in facts.items():
        if value:
            print(f"{name + ':':<11}{terminal.printable(value)}")


def _rate(data: bytes, image: Image) -> str:
    return f"{len(data)} bytes, {bits_per_pixel(data, image):.4f} bpp"


@app.command()
def check(spec: str) -> int:
    """Test that a codec keeps the contract that fair comparisons rely on."""
    from picodec.coding.conformance import check_codec

    findings = check_codec(spec)
    for finding in findings:
        detail = f": {finding.detail}" if finding.detail else ""
        print(terminal.printable(f"{finding.outcome:<5}{finding.name}{detail}"))
    failed = any(finding.outcome == "FAIL" for finding in findings)
    return terminal.SOME_WORK_FAILED if failed else terminal.DONE


@app.command()
def fetch(names: Annotated[list[str] | None, Argument(help="[default: all]")] = None) -> int:
    """Download third-party weights now, to prepare for working offline."""
    everything = [plugin.name for plugin in registry.plugins() if plugin.kind == "weights"]
    status = terminal.DONE
    for plugin in [registry.find_plugin("weights", name) for name in names or everything]:
        try:
            print(f"{plugin.name}: {plugin.resolve().path()}")
        except PicodecError as error:
            terminal.say("error", describe(error))
            status = terminal.SOME_WORK_FAILED
    print(f"For an offline machine, copy {cache_folder()} and point PICODEC_CACHE at the copy.")
    return status


@app.command(
    context_settings={"allow_extra_args": True, "ignore_unknown_options": True},
    add_help_option=False,
)
def train(context: typer.Context) -> Any:
    """Train a method; 'picodec train METHOD --help' shows its options."""
    if not context.args or context.args[0].startswith("-"):
        print("Usage: picodec train METHOD [ARGS]...\n")
        list_plugins("trainer")
        return terminal.DONE if {"-h", "--help"} & set(context.args) else terminal.WRONG_CALL
    method, *arguments = context.args
    trainer = terminal.new_app("")
    trainer.command()(registry.find_plugin("trainer", method).resolve())
    return trainer(arguments, prog_name=f"picodec train {method}", standalone_mode=False)
