"""Draws one of the README's animations from a recorded run.

python tools/make_animation.py RUN FILE.gif [SPEED]

SPEED is how many times faster than the run the animation plays (default: 3).
"""

import sys
from pathlib import Path

from PIL import Image

from cranestack.recording.film import frames
from cranestack.recording.reader import Recording

FRAME_TIME = 0.08
"""s for which each frame is shown."""
SIZE = (480, 320)
"""Width and height (px)."""
COLOURS = 255
"""A GIF has room for one more, which marks the pixels that have not changed."""
PALETTE_FRAMES = 6
"""The colours are chosen from so many frames, spread over the run."""


def shared_palette(pictures: list[Image.Image]) -> Image.Image:
    """One palette for all frames, so that what stands still neither flickers nor costs anything after the first."""
    samples = pictures[:: max(1, len(pictures) // PALETTE_FRAMES)]
    width, height = SIZE
    sheet = Image.new("RGB", (width, height * len(samples)))
    for index, picture in enumerate(samples):
        sheet.paste(picture, (0, index * height))
    return sheet.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3)


def main(run: str, output: str, speed: str = "3") -> None:
    drawn = frames(Recording(Path(run)), FRAME_TIME * float(speed), SIZE)
    pictures = [Image.fromarray(frame) for frame in drawn]
    palette = shared_palette(pictures)
    # Dithering would speckle the even surfaces.
    first, *rest = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures)
    first.save(output, save_all=True, append_images=rest, duration=1000 * FRAME_TIME, loop=0)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
