"""Pictures and stickers, with Pillow."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pillow_heif
from PIL import ExifTags, Image, ImageOps, ImageSequence

from gateway.core.media.formats.problems import Refused, Unreadable
from gateway.model.media import Fitted, Preview, Wanted

MOST_PIXELS = 120_000_000

# Not EPS and its like, for which Pillow starts other programs.
_FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "AVIF", "HEIF", "BMP", "TIFF", "ICO", "JPEG2000")
_MOST_FRAMES, _MOST_PIXELS_OF_ALL_FRAMES = 1500, 500_000_000
_LONGEST_SIDE, _THUMBNAIL_SIDE, _STICKER_SIDE = 4096, 72, 512
_STILL_STICKER_BYTES, _MOVING_STICKER_BYTES = 100_000, 500_000
_STICKER_FRAMES = 100
_REDUCED_COPY = 1

pillow_heif.register_heif_opener(thumbnails=False, depth_images=False, aux_images=False)
# `opened` checks the size, and can name it.
Image.MAX_IMAGE_PIXELS = MOST_PIXELS * 20


@contextmanager
def opened(path: Path) -> Iterator[Image.Image]:
    """Reads the header alone. Raises Refused or Unreadable, also for errors in the block."""
    most = f"{MOST_PIXELS // 10**6} megapixels"
    try:
        with Image.open(path, formats=_FORMATS) as image:
            if image.width * image.height > MOST_PIXELS:
                raise Refused(f"The picture has {image.width}×{image.height} pixels, over {most}.")
            yield image
    except Image.DecompressionBombError:
        raise Refused(f"The picture has more pixels than {most}.") from None
    except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno:
            raise  # The disk's fault, and not the file's.
        raise Unreadable from error


def moves(image: Image.Image) -> bool:
    """In the other formats, further frames are pages or other views."""
    return image.format in ("GIF", "WEBP", "AVIF", "PNG") and getattr(image, "is_animated", False)


def fit_picture(image: Image.Image, path: Path, target: Path, wanted: Wanted) -> Fitted:
    mime_type = "image/jpeg" if image.format == "MPO" else Image.MIME[str(image.format)]
    if (
        mime_type in wanted.formats.image
        and path.stat().st_size <= wanted.max_bytes
        and _has_plain_colours(image, path, wanted)
        and image.getexif().get(ExifTags.Base.Orientation, 1) in (0, 1)
    ):
        return Fitted(mime_type=mime_type, preview=preview_of(image))
    if image.format == "TIFF" and _has_pages(image):
        raise Refused("The TIFF file has several pages, and a picture would show only the first.")
    lossless = image.format in ("PNG", "GIF")
    image = _upright(image, _LONGEST_SIDE)
    mime_type, content = "image/png", b""
    if lossless or image.mode == "RGBA":
        content = _encoded(image, "PNG", compress_level=3)
    while not content or len(content) > wanted.max_bytes:
        if mime_type == "image/jpeg":
            if max(image.size) <= _THUMBNAIL_SIDE:
                break
            image = _upright(image, max(image.size) * 3 // 4)
        mime_type, content = "image/jpeg", _jpeg(image, 88)
    target.write_bytes(content)
    return Fitted(mime_type=mime_type, preview=preview_of(image), converted=True)


def fit_sticker(image: Image.Image, path: Path, target: Path, wanted: Wanted) -> Fitted:
    moving = moves(image)
    preview = Preview(width=_STICKER_SIDE, height=_STICKER_SIDE, animated=moving)
    limit = wanted.max_bytes if moving else wanted.formats.still_sticker_bytes or wanted.max_bytes
    is_square = image.size == (_STICKER_SIDE, _STICKER_SIDE)
    if image.format == "WEBP" and is_square and path.stat().st_size <= limit:
        return Fitted(mime_type="image/webp", preview=preview)
    limit = min(limit, _MOVING_STICKER_BYTES if moving else _STILL_STICKER_BYTES)
    for content in _moving_stickers(image) if moving else _still_stickers(image):
        if len(content) <= limit:
            target.write_bytes(content)
            return Fitted(mime_type="image/webp", preview=preview, converted=True)
    raise Refused(f"The picture has too much detail for a sticker of {limit // 1000} KB.")


def scaled_jpeg(path: Path, longest_side: int) -> bytes:
    with opened(path) as image:
        return _jpeg(_upright(image, longest_side), 85)


def preview_of(image: Image.Image) -> Preview:
    """It may shrink `image`."""
    width, height = image.size
    return Preview(width=width, height=height, thumbnail=_jpeg(_upright(image, _THUMBNAIL_SIDE)))


def frames_of(image: Image.Image) -> Iterator[tuple[Image.Image, int]]:
    """Each with its milliseconds. Raises Refused before the first."""
    count = getattr(image, "n_frames", 1)
    if count > _MOST_FRAMES or count * image.width * image.height > _MOST_PIXELS_OF_ALL_FRAMES:
        raise Refused(f"The animation, with {count} frames of this size, is too long to convert.")
    for frame in ImageSequence.Iterator(image):
        whole = frame.convert("RGBA")
        millis = round(frame.info.get("duration") or 0)
        # As browsers do, and as the makers of GIFs expect.
        yield whole, millis if millis > 10 else 100


def on_white(image: Image.Image) -> Image.Image:
    if image.mode != "RGBA":
        return image
    flat = Image.new("RGB", image.size, "white")
    flat.paste(image, mask=image)
    return flat


def _has_plain_colours(image: Image.Image, path: Path, wanted: Wanted) -> bool:
    if not wanted.formats.rgb_only or image.format == "GIF":
        return image.mode != "CMYK"
    with path.open("rb") as file:
        # Pillow calls 16 bits of each colour RGB as well.
        is_deep = image.format == "PNG" and file.read(25)[24] > 8
    return image.mode in ("RGB", "RGBA") and not is_deep


def _has_pages(image: Image.Image) -> bool:
    if not getattr(image, "is_animated", False):
        return False
    image.seek(1)
    kind = image.getexif().get(ExifTags.Base.NewSubfileType, 0)
    image.seek(0)
    return not kind & _REDUCED_COPY


def _upright(image: Image.Image, longest_side: int) -> Image.Image:
    """In 8-bit RGB, or RGBA if it shows through, and without the camera's notes such as GPS."""
    image.draft(None, (longest_side, longest_side))
    image = ImageOps.exif_transpose(image)
    profile = image.info.get("icc_profile") if image.mode in ("RGB", "RGBA", "P") else None
    if image.mode.startswith("I;16"):
        image = image.convert("I").point(lambda value: value / 257)
    mode = "RGBA" if image.has_transparency_data else "RGB"
    image = image if image.mode == mode else image.convert(mode)
    image.thumbnail((longest_side, longest_side))
    if mode == "RGBA" and image.getchannel("A").getextrema() == (255, 255):
        image = image.convert("RGB")
    image.info = {"icc_profile": profile} if longest_side > _THUMBNAIL_SIDE else {}
    return image


def _jpeg(image: Image.Image, quality: int = 70) -> bytes:
    profile = image.info.get("icc_profile")
    return _encoded(on_white(image), "JPEG", quality=quality, icc_profile=profile)


def _encoded(image: Image.Image, kind: str, **options: object) -> bytes:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def _squared(image: Image.Image) -> Image.Image:
    scale = _STICKER_SIDE / max(image.size)
    width, height = (max(round(side * scale), 1) for side in image.size)
    square = Image.new("RGBA", (_STICKER_SIDE, _STICKER_SIDE))
    corner = ((_STICKER_SIDE - width) // 2, (_STICKER_SIDE - height) // 2)
    square.paste(image.resize((width, height)), corner)
    return square


def _still_stickers(image: Image.Image) -> Iterator[bytes]:
    """From the best to the smallest."""
    square = _squared(_upright(image, _STICKER_SIDE))
    for quality in (90, 70, 45, 20, 5, 0):
        yield _encoded(square, "WEBP", quality=quality, alpha_quality=min(quality * 2, 100))


def _moving_stickers(image: Image.Image) -> Iterator[bytes]:
    """From the best to the smallest. Frames are left out, and the speed stays."""
    every = -(-getattr(image, "n_frames", 1) // _STICKER_FRAMES)
    frames, millis = [], []
    for index, (frame, duration) in enumerate(frames_of(image)):
        if index % every == 0:
            frames.append(_squared(frame))
            millis.append(0)
        millis[-1] += duration
    for quality, step in ((70, 1), (35, 2), (15, 4), (5, 8)):
        step = min(step, len(frames) - 1)
        first, *rest = frames[::step]
        durations = [sum(millis[start : start + step]) for start in range(0, len(millis), step)]
        options = {"save_all": True, "append_images": rest, "duration": durations, "method": 1}
        yield _encoded(first, "WEBP", quality=quality, loop=0, **options)
