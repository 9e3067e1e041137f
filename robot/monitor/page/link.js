// The WebSocket to `piloc monitor`, kept open. robot/monitor/server.py lists its messages.

import { recall, remember } from "./dom.js";

const WANTS_TOKEN = 4401;
const FIRST_WAIT_MS = 250, LONGEST_WAIT_MS = 3000, SILENCE_MS = 10000;

export class Link {
  state = "connecting"; // then "up"; "alone", with no service behind the monitor; "down"; or "locked"
  error = "";
  right = "view";
  canKidnap = false;
  token = recall("token");
  #socket = null;
  #pending = new Map();
  #lastId = 0;
  #stamp = null;
  #wait = FIRST_WAIT_MS;
  #timer = null;

  constructor(onMessage, onChange) {
    Object.assign(this, { onMessage, onChange });
  }

  start() {
    addEventListener("hashchange", () => this.#takeTokenFromAddress() && this.#open());
    addEventListener("online", () => this.state === "down" && this.#open());
    document.addEventListener("visibilitychange", () => this.state === "down" && this.#open());
    this.#takeTokenFromAddress();
    this.#open();
  }

  signIn(token) {
    this.token = token;
    this.#open();
  }

  /** Resolves to the reply, or rejects with its error. */
  request(type, keys = {}) {
    return new Promise((resolve, reject) => {
      if (this.state !== "up") throw new Error("not connected to the robot");
      const id = ++this.#lastId;
      this.#pending.set(id, { resolve, reject });
      this.#socket.send(JSON.stringify({ ...keys, type, id, ...(type === "drive" && { stamp: this.#stamp }) }));
    });
  }

  /** The token is removed from the address, which others may see or receive. */
  #takeTokenFromAddress() {
    const token = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token");
    if (token) {
      this.token = token;
      history.replaceState(null, "", location.pathname + location.search);
    }
    return token;
  }

  #open() {
    this.#close();
    if (this.state !== "down") this.#setState("connecting");
    const address = new URL("ws", location.href);
    const socket = (this.#socket = new WebSocket(address.href.replace(/^http/, "ws")));
    let error = "";
    socket.onopen = () => socket.send(JSON.stringify({ type: "auth", token: this.token }));
    socket.onclose = ({ code }) => this.#onLost(code, error);
    socket.onmessage = ({ data }) => {
      this.#restartTimeout();
      const message = JSON.parse(data);
      if (message.type === "error") error = message.error;
      else this.#take(message);
    };
    this.#restartTimeout();
  }

  /** A link that dies out of Wi-Fi range never closes by itself. */
  #restartTimeout() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#onLost(0, ""), SILENCE_MS);
  }

  #take(message) {
    if (message.type === "tick") this.#stamp = message.stamp;
    else if (message.type === "welcome") {
      [this.right, this.canKidnap, this.#wait] = [message.right, message.kidnap, FIRST_WAIT_MS];
      remember("token", this.token);
    } else if (message.type === "service") this.#setState(message.up ? "up" : "alone", message.error);
    else if (message.type === "reply") {
      const asker = this.#pending.get(message.id);
      this.#pending.delete(message.id);
      if (message.ok) asker?.resolve(message);
      else asker?.reject(new Error(message.error));
    } else this.onMessage(message);
  }

  #onLost(code, error) {
    this.#close();
    this.#setState(code === WANTS_TOKEN ? "locked" : "down", error);
    if (code === WANTS_TOKEN) return;
    this.#timer = setTimeout(() => this.#open(), this.#wait);
    this.#wait = Math.min(2 * this.#wait, LONGEST_WAIT_MS);
  }

  #close() {
    clearTimeout(this.#timer);
    if (this.#socket) Object.assign(this.#socket, { onopen: null, onclose: null, onmessage: null }).close();
    this.#socket = null;
  }

  #setState(state, error) {
    [this.state, this.error] = [state, error ?? ""];
    if (state !== "up") {
      for (const { reject } of this.#pending.values()) reject(new Error("the link dropped before the robot answered"));
      this.#pending.clear();
    }
    this.onChange();
  }
}
