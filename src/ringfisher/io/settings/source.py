"""The `source` section."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from ringfisher.io.settings.section import Auto, Count, Positive, Section, Several, locate


class Picture(Section):
    """The source's picture and how it is prepared."""

    image: str | Path = "builtin"
    sha256: str | None = None
    crop: bool = True
    sky: Auto[float] = None
    clip: bool = True
    taper: Annotated[float, Field(ge=0, le=0.5)] = 0.1

    @field_validator("image", mode="before")
    @classmethod
    def _locate(cls, image: Any) -> str | Path:
        if not isinstance(image, str | Path) or not str(image).strip():
            raise ValueError("give builtin, a path or a URL")
        if isinstance(image, str) and "://" in image:
            if not image.lower().startswith(("http://", "https://")):
                raise ValueError("only http and https URLs are fetched; give a path instead")
            return image
        return image if image == "builtin" else locate(image)

    @field_validator("sha256")
    @classmethod
    def _hexadecimal(cls, digest: str | None) -> str | None:
        if digest is not None and (len(digest) != 64 or digest.lower().strip("0123456789abcdef")):
            raise ValueError("give the 64 hexadecimal digits that sha256sum prints")
        return digest and digest.lower()

    @property
    def url(self) -> str | None:
        return self.image if isinstance(self.image, str) and self.image != "builtin" else None


class Source(Picture):
    fov_kpc: Positive = 6.0
    resolutions: Annotated[Several[Annotated[Count, Field(ge=2, le=8192)]], Field(min_length=1)] = (
        64,
        128,
        256,
        512,
        1024,
        2048,
    )

    @property
    def picture(self) -> Picture:
        return Picture(**{name: getattr(self, name) for name in Picture.model_fields})
