"""Draws the README's animation from a recorded run: python tools/make_animation.py RUN docs/lab.gif [SPEED]"""

import sys
from pathlib import Path

from PIL import Image

from cranestack.recording.film import frames
from cranestack.recording.reader import Recording

FRAME_TIME = 0.08


def main(run: str, output: str, speed: str = "3") -> None:
    drawn = frames(Recording(Path(run)), FRAME_TIME * float(speed), (480, 320))
    pictures = [Image.fromarray(frame[..., ::-1]) for frame in drawn]
    # One palette, so that what stands still costs nothing after the first frame.
    palette = pictures[-1].quantize(96, Image.Quantize.MAXCOVERAGE, kmeans=3)
    first, *rest = (picture.quantize(palette=palette, dither=Image.Dither.NONE) for picture in pictures)
    first.save(output, save_all=True, append_images=rest, duration=1000 * FRAME_TIME, loop=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
