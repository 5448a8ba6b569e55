"""Debian 12's packages for any architecture, through this machine's apt sources but with none of its state."""

from collections.abc import Sequence
from pathlib import Path

from drivers.errors import NosepointError
from tools.packaging.commands import call, require

RELEASE = "bookworm"


class Archive:
    """Needs no root, and writes only in `folder`."""

    def __init__(self, folder: Path, arch: str) -> None:
        self._folder = folder
        for name in ("lists/partial", "archives/partial"):
            (folder / name).mkdir(parents=True, exist_ok=True)
        (folder / "status").touch()
        options = {
            "Dir::State": folder,
            "Dir::State::status": folder / "status",
            "Dir::Cache": folder,
            "APT::Architecture": arch,
            "APT::Install-Recommends": "false",
            "Acquire::Languages": "none",
        }
        # The machine's own hooks would tidy or refresh its caches, not these.
        cleared = ("APT::Architectures", "APT::Update::Pre-Invoke", "APT::Update::Post-Invoke")
        lines = [f"#clear {name};" for name in (*cleared, "APT::Update::Post-Invoke-Success")]
        (folder / "apt.conf").write_text("\n".join(lines + [f'{key} "{value}";' for key, value in options.items()]))
        self._apt_get = [require("apt-get", "apt"), "--quiet", "--yes", "--config-file", str(folder / "apt.conf")]
        self._trouble = ""
        try:
            call(*self._apt_get, "update")
        except NosepointError as error:  # it matters only if the source that failed is Debian's
            self._trouble = f"\nBefore that, {error}"

    def fetch(self, name: str) -> Path:
        """One package alone."""
        folder = self._folder / "single" / name
        folder.mkdir(parents=True, exist_ok=True)
        self._apt("download", name, cwd=folder)
        return next(folder.glob("*.deb"))

    def fetch_system(self, names: Sequence[str]) -> list[Path]:
        """The packages and all that they depend on, with those of earlier calls."""
        self._apt("install", "--download-only", *names, cwd=self._folder)
        return sorted((self._folder / "archives").glob("*.deb"))

    def _apt(self, *arguments: str, cwd: Path) -> None:
        try:
            call(*self._apt_get, "--target-release", f"/^{RELEASE}(-security|-updates)?$/", *arguments, cwd=cwd)
        except NosepointError as error:
            remedy = f"Check that apt's sources include Debian 12 ({RELEASE}), and can be reached."
            raise NosepointError(f"{error}{self._trouble}\n{remedy}") from None
