"""Lists the radios that UHD and SoapySDR find, each with the option that selects it."""

from typing import Any

from ..errors import InputError
from .soapy_models import MODELS, check_binding
from .usrp_models import parse_args


def list_radios() -> dict[str, Any]:
    """Returns the `radios`, and what is `missing` to find other kinds. Discovery broadcasts."""
    radios: list[dict[str, str]] = []
    missing: list[str] = []
    _add_usrps(radios, missing)
    _add_soapy_radios(radios, missing)
    return {"radios": radios, "missing": missing}


def _add_usrps(radios: list[dict[str, str]], missing: list[str]) -> None:
    try:
        import uhd
    except ImportError:
        missing.append("for a USRP, install the package python3-uhd")
        return
    from .usrp_settings import uhd_errors

    with uhd_errors("search for USRPs"):
        addresses = [parse_args(each.to_string()) for each in uhd.find("")]
    for address in addresses:
        # A bridge can show each library's radios in the other. They are listed once.
        if address.get("type") != "soapy":
            name = address.get("product") or address.get("type", "USRP")
            radios.append(_entry(name, "--usrp", address, "type", ("addr", "serial")))


def _add_soapy_radios(radios: list[dict[str, str]], missing: list[str]) -> None:
    try:
        check_binding()
    except InputError as error:
        missing.append(str(error))
        return
    from .soapy_device import find_all, installed_drivers

    for address in find_all():
        driver = address["driver"]
        if driver != "uhd":
            name = MODELS[driver].name if driver in MODELS else address.get("label", driver)
            radios.append(_entry(name, "--soapy", address, "driver", ("serial", "uri", "remote")))
    installed = installed_drivers()
    missing += [
        f"for the {model.name}, {model.install}"
        for driver, model in MODELS.items()
        if driver not in installed
    ]


def _entry(
    name: str, option: str, address: dict[str, str], kind: str, identifiers: tuple[str, ...]
) -> dict[str, str]:
    """The arguments are the radio's kind, and the first of the identifiers that it has."""
    keys = [kind, *[key for key in identifiers if address.get(key)][:1]]
    args = ",".join(f"{key}={address[key]}" for key in keys if key in address)
    return {"name": name, "option": option, "args": args}
