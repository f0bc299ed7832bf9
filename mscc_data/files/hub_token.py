"""The user's token and settings for the Hugging Face Hub, as the Hub's own client reads them."""

import os
import re
from contextlib import suppress
from pathlib import Path

from mscc_data.runtime.errors import MsccError

LOGIN_ADVICE = "set HF_TOKEN or run `hf auth login`"

_TRUE_VALUES = ("1", "ON", "YES", "TRUE")
_VISIBLE_ASCII = re.compile(r"[!-~]*")


def offline_variable() -> str:
    """Return the name of the variable that forbids requests to the Hub, or "" if none does."""
    # The second, older name counts only if the first is not set.
    name = "HF_HUB_OFFLINE" if os.environ.get("HF_HUB_OFFLINE") else "TRANSFORMERS_OFFLINE"
    return name if os.environ.get(name, "").upper() in _TRUE_VALUES else ""


def read_hub_token() -> str:
    """Read the token from the environment or, failing that, from the saved login.

    Returns
    -------
    str
        The token. It is empty if the user has none, or has set `HF_HUB_DISABLE_IMPLICIT_TOKEN`.

    Raises
    ------
    MsccError
        If the token holds a space or any other character that is not visible ASCII.
    """
    if os.environ.get("HF_HUB_DISABLE_IMPLICIT_TOKEN", "").upper() in _TRUE_VALUES:
        return ""
    environment_token = os.environ.get("HF_TOKEN") or os.environ.get("HUGGING_FACE_HUB_TOKEN")
    token = (environment_token or _read_saved_token()).strip()
    if not _VISIBLE_ASCII.fullmatch(token):
        raise MsccError(
            "the token for the Hugging Face Hub contains a space or another invalid character. To "
            f"replace the token, {LOGIN_ADVICE}."
        )
    return token


def _read_saved_token() -> str:
    """Read the token that `hf auth login` saved, or return "" if there is none."""
    path = _saved_token_path()
    try:
        token = path.read_text("utf-8-sig", errors="replace")
    except OSError:
        return ""
    with suppress(OSError, ImportError):
        # A login through the browser expires. Only the Hub's client can renew such a token.
        if b"refresh_token" in path.with_name("stored_tokens").read_bytes():
            from huggingface_hub import get_token

            return get_token() or token
    return token


def _saved_token_path() -> Path:
    """Return the path of the file in which `hf auth login` saves the token."""
    cache_home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    hub_home = os.environ.get("HF_HOME") or f"{cache_home}/huggingface"
    path = os.environ.get("HF_TOKEN_PATH") or f"{hub_home}/token"
    return Path(os.path.expandvars(path)).expanduser()
