"""nosepoint and the Python libraries that it needs, for another architecture, with their licences."""

import re
import shutil
import sys
from dataclasses import dataclass
from importlib.metadata import Distribution, distributions
from pathlib import Path

from drivers.errors import NosepointError
from tools.packaging.archive import Archive
from tools.packaging.commands import call
from tools.packaging.releases import Release

MACHINES = {"arm64": "aarch64", "amd64": "x86_64"}

_PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")
# Launchers for the builder's own Python; pip, which only sqlite-utils' command line uses; and numpy's own tests.
_UNUSED = ("bin", "pip", "pip-*.dist-info", "numpy/**/tests")
# hat-drivers asks for a web server, and these come with it. Its IEC 104 imports none of them.
_UNUSED_WEB = ("aiohappyeyeballs*", "aiohttp*", "aiosignal*", "frozenlist*", "multidict*", "propcache*", "yarl*")
# Where a wheel lacks its licence, Debian's package of the same library has the text.
_LICENCE_FROM_DEBIAN = {"pyserial": "python3-serial"}
_LICENCE_NAME = re.compile(r"licen[cs]e|copying|notice|^e[dp]l-v", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Library:
    name: str
    version: str
    licence: str


def install_libraries(checkout: Path, release: Release, arch: str, site: Path, scratch: Path) -> list[Library]:
    """Fills the folder `site`, and lists the third parties in it."""
    _install_wheels(checkout, release, arch, site, scratch)
    archive = Archive(scratch / "apt", release, arch)

    def unpack(package: str) -> Path:
        call("dpkg-deb", "--extract", archive.fetch(package), scratch / package)
        return scratch / package

    def debian_licence(package: str) -> str:
        return (unpack(package) / "usr/share/doc" / package / "copyright").read_text()

    libraries = []
    for wheel in distributions(path=[str(site)]):
        if wheel.name != "nosepoint":
            stand_in = _LICENCE_FROM_DEBIAN.get(wheel.name)
            licence = licence_text(wheel) or (stand_in and debian_licence(stand_in))
            if not licence:
                raise NosepointError(f"the wheel of {wheel.name} holds no licence. Name a source for it in {__file__}.")
            libraries.append(Library(wheel.name, wheel.version, licence))

    # systemd-python has no wheel, and a gateway that is offline cannot fetch Debian's build for itself.
    systemd = unpack("python3-systemd")
    shutil.copytree(systemd / "usr/lib/python3/dist-packages/systemd", site / "systemd")
    shutil.rmtree(site / "systemd/test", ignore_errors=True)
    version = call("dpkg-deb", "--field", archive.fetch("python3-systemd"), "Version").strip()
    libraries.append(Library("python3-systemd", version, debian_licence("python3-systemd")))
    return sorted(libraries, key=lambda library: library.name.lower())


def licence_text(wheel: Distribution) -> str:
    files = [file for file in wheel.files or () if file.parts[0].endswith(".dist-info")]
    licences = [file for file in files if "licenses" in file.parts or _LICENCE_NAME.search(file.name)]
    return "\n\n".join(Path(file.locate()).read_text("utf-8", "replace").strip() for file in sorted(licences))


def _install_wheels(checkout: Path, release: Release, arch: str, site: Path, scratch: Path) -> None:
    call(*_PIP, "wheel", "--no-deps", "--wheel-dir", scratch, checkout)
    (wheel,) = scratch.glob("nosepoint-*.whl")
    # Where this environment has a library, the package gets that version: the one that the tests ran with.
    tested = {found.name: found.version for found in reversed(list(distributions())) if found.name != "nosepoint"}
    constraints = scratch / "constraints.txt"
    constraints.write_text("".join(f"{name}=={version}\n" for name, version in tested.items()))
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, release.glibc_minor + 1))]
    call(
        *(*_PIP, "--python", release.interpreter()),  # which decides the dependencies' conditions
        *("install", "--target", site, "--constraint", constraints, "--only-binary=:all:", "--no-compile"),
        *(f"--platform={tag}_{MACHINES[arch]}" for tag in tags),
        f"--python-version={release.python}",
        f"{wheel}[iec104,modbus]",
    )
    for pattern in (*_UNUSED, *_UNUSED_WEB):
        for folder in list(site.glob(pattern)):
            shutil.rmtree(folder)
    (own,) = site.glob("nosepoint-*.dist-info")
    for name in ("direct_url.json", "RECORD"):  # they tell of the scratch folder, and so differ in every build
        (own / name).unlink()
