// The page's socket to the console. It connects again by itself, and notices when frames stop coming.

const RETRY_MS = 1000;
const SILENCE_MS = 1500;

export class Link {
  #socket;
  #ticket = 0;
  #silence;

  // `onFrame` gets each frame, `onOpen` the visitor's id for each new connection, and `onCutOff` nothing.
  constructor({ onFrame, onOpen, onCutOff }) {
    Object.assign(this, { onFrame, onOpen, onCutOff });
    this.frame = null;
    this.#connect();
  }

  #connect() {
    const visitor = crypto.getRandomValues(new Uint32Array(4)).join("-").slice(0, 40);
    const address = new URL(`panel/${visitor}`, location.href);
    address.protocol = address.protocol.replace("http", "ws");
    this.#socket = new WebSocket(address);
    this.#socket.onopen = () => this.onOpen(visitor);
    this.#socket.onmessage = (message) => this.#receive(JSON.parse(message.data));
    this.#socket.onclose = () => {
      this.onCutOff();
      setTimeout(() => this.#connect(), RETRY_MS);
    };
  }

  #receive(frame) {
    this.frame = frame;
    clearTimeout(this.#silence);
    if (!frame.playback) this.#silence = setTimeout(() => this.onCutOff(), SILENCE_MS);
    this.onFrame(frame);
  }

  // Each message says which frame its sender was looking at. Returns false if it cannot be sent.
  send(message) {
    if (this.#socket.readyState !== WebSocket.OPEN) return false;
    this.#socket.send(JSON.stringify({ seen: this.frame?.time, ...message }));
    return true;
  }

  // For a request whose answer comes back as a frame's `reply`.
  ask(request) {
    return this.send({ ticket: ++this.#ticket, ...request });
  }
}
