// The time slider of a finished run.

const STEP_MS = 100;

export class Timeline {
  #link;
  #slider = document.getElementById("time");
  #button = document.getElementById("play");
  #timer = null;

  constructor(link) {
    this.#link = link;
    this.#slider.addEventListener("input", () => {
      this.#stop();
      this.#seek(this.#slider.valueAsNumber);
    });
    this.#button.addEventListener("click", () => (this.#timer === null ? this.#play() : this.#stop()));
  }

  show({ at, duration }) {
    this.#slider.max = duration;
    if (this.#timer === null && document.activeElement !== this.#slider) this.#slider.value = at;
    document.getElementById("clock").textContent = `${at.toFixed(1)} of ${duration.toFixed(1)} s`;
  }

  #seek(time) {
    this.#slider.value = time;
    this.#link.send({ seek: this.#slider.valueAsNumber });
  }

  #play() {
    const duration = Number(this.#slider.max);
    const from = this.#slider.valueAsNumber < duration - STEP_MS / 1000 ? this.#slider.valueAsNumber : 0;
    const began = performance.now();
    this.#button.textContent = "Stop";
    this.#timer = setInterval(() => {
      const time = from + (performance.now() - began) / 1000;
      this.#seek(time);
      if (time >= duration) this.#stop();
    }, STEP_MS);
  }

  #stop() {
    clearInterval(this.#timer);
    this.#timer = null;
    this.#button.textContent = "Play";
  }
}
