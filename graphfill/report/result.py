"""One image's entry in a report."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace

from graphfill.report.preview import Preview


@dataclass(frozen=True)
class Result:
    """The fields are the report's keys, in its order, but for those marked as unreported."""

    input: str
    output: str | None
    status: str = "ok"
    error: str | None = None
    method: str | None = None
    oracle: bool = False
    missing: int | None = None
    filled: int | None = None
    peak: float | None = None
    mse: float | None = None
    psnr: float | None = None
    psnr_hole: float | None = None
    psnr_hole_estimate: float | None = None
    psnr_hole_estimate_low: float | None = None
    psnr_hole_estimate_high: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    ssim: float | None = None
    details: Mapping[str, object] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    settings: Mapping[str, object] = field(default_factory=dict)
    command: str = ""
    exit_code: int = field(default=0, metadata={"unreported": True})
    preview: Preview | None = field(default=None, metadata={"unreported": True})

    def failed(self, message: str, exit_code: int) -> "Result":
        return replace(self, status="failed", error=message, exit_code=exit_code)

    def row(self) -> dict[str, object]:
        return {
            item.name: getattr(self, item.name)
            for item in fields(self)
            if not item.metadata.get("unreported")
        }
