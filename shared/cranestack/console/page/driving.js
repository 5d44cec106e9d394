// What the operator holds down: keys, the pad's buttons, or a gamepad. The crane moves only while that goes on.

const ARROWS = { ArrowUp: "KeyW", ArrowDown: "KeyS", ArrowLeft: "KeyA", ArrowRight: "KeyD" };
const GAMEPAD = { go: 0, pause: 1, enable: [4, 5] }; // A, B, and the shoulder buttons of the standard layout
const POLL_MS = 20;
const DEAD_ZONE = 0.15;
const STICK_STEPS = 10;

export class Driving {
  #link;
  #pause;
  #buttons = [...document.querySelectorAll("#pad button")];
  #keys = new Set();
  #pointers = new Map();
  #wasHolding = false;
  #wasPausing = false;
  #isAllowed = false;
  #isGamepadArmed = false;

  constructor(link, pause) {
    this.#link = link;
    this.#pause = pause;
    this.listenTo(window);
    setInterval(() => this.#pollPauseButton(), POLL_MS);
    document.addEventListener("visibilitychange", () => this.letGo());
    for (const button of this.#buttons) {
      button.addEventListener("pointerdown", (event) => {
        if (event.button !== 0 || !this.#isAllowed) return;
        button.setPointerCapture(event.pointerId);
        this.#pointers.set(event.pointerId, button);
        this.report();
      });
      button.addEventListener("lostpointercapture", (event) => {
        this.#pointers.delete(event.pointerId);
        this.report();
      });
      button.addEventListener("contextmenu", (event) => event.preventDefault());
    }
  }

  // The 3D view is a window of its own, whose camera would take the same keys.
  listenTo(target) {
    target.addEventListener("keydown", (event) => this.#key(event, true), true);
    target.addEventListener("keyup", (event) => this.#key(event, false), true);
    target.addEventListener("blur", () => this.letGo());
  }

  // A key or a shoulder button that is down while driving is not allowed must be pressed anew.
  allow(isAllowed) {
    this.#isAllowed = isAllowed;
    if (!isAllowed) this.letGo();
  }

  letGo() {
    this.#keys.clear();
    this.#pointers.clear();
    this.#isGamepadArmed = false;
    this.report();
  }

  // It is called for every frame, so a page that gets none, or hangs, holds nothing.
  report() {
    const held = this.#buttons.filter((button) => this.#isHeld(button));
    for (const button of this.#buttons) button.classList.toggle("is-held", held.includes(button));
    const { jog, go } = this.#gamepad();
    for (const { dataset } of held) {
      if (dataset.axis) jog[dataset.axis] = Math.sign(jog[dataset.axis] + Number(dataset.sign));
    }
    const isGoing = go || held.some((button) => button.id === "go");
    const isHolding = this.#isAllowed && (isGoing || jog.some(Boolean));
    if (isHolding) this.#link.send({ kind: "hold", jog, go: isGoing });
    else if (this.#wasHolding) this.#link.send({ kind: "hold", jog: [0, 0, 0, 0], go: false });
    this.#wasHolding = isHolding;
  }

  #isHeld(button) {
    return this.#keys.has(button.dataset.key) || [...this.#pointers.values()].includes(button);
  }

  #key(event, isDown) {
    if (event.code === "Escape" && isDown && !event.repeat) this.#pause();
    // A key's release is not reported while a shortcut's modifier is down.
    if (event.ctrlKey || event.metaKey || event.altKey) return this.letGo();
    const isInAField = event.target.matches?.("input[type=range], select") && isDown;
    const code = isInAField ? event.code : (ARROWS[event.code] ?? event.code);
    if (!this.#buttons.some((button) => button.dataset.key === code)) return;
    event.preventDefault();
    event.stopImmediatePropagation();
    if (event.repeat) return;
    if (isDown && this.#isAllowed) this.#keys.add(code);
    else this.#keys.delete(code);
    this.report();
  }

  // Frames come too seldom to catch a short tap.
  #pollPauseButton() {
    const wasPausing = this.#wasPausing;
    this.#wasPausing = standardGamepad()?.buttons[GAMEPAD.pause].pressed;
    if (this.#wasPausing && !wasPausing) this.#pause();
  }

  // A stick counts only with a shoulder button held, so that one which has drifted or is leant on moves nothing.
  #gamepad() {
    const idle = { jog: [0, 0, 0, 0], go: false };
    const pad = standardGamepad();
    if (!pad || document.hidden || !document.hasFocus()) return idle;
    const isEnabled = GAMEPAD.enable.some((index) => pad.buttons[index].pressed);
    if (!isEnabled) this.#isGamepadArmed = true;
    if (!isEnabled || !this.#isGamepadArmed) return idle;
    const [leftX, leftY, rightX, rightY] = pad.axes.map(stickShare);
    return { jog: [leftX, -leftY, -rightY, -rightX], go: pad.buttons[GAMEPAD.go].pressed };
  }
}

function standardGamepad() {
  return [...(navigator.getGamepads?.() ?? [])].find((pad) => pad?.mapping === "standard");
}

function stickShare(axis) {
  return Math.abs(axis) < DEAD_ZONE ? 0 : Math.round(axis * STICK_STEPS) / STICK_STEPS;
}
