"""Loading the optional zarr package."""

from typing import Any

from smre_cli.extras import install_hint
from smre_cli.io.refusal import Refusal


def load_zarr() -> Any:
    try:
        import zarr
    except ImportError as error:
        raise Refusal(f"needs the zarr package. {install_hint('zarr')}") from error
    if int(zarr.__version__.partition(".")[0]) < 3:
        raise Refusal(f"needs zarr 3, not {zarr.__version__}. {install_hint('zarr')}")
    return zarr
