// Asks for a token: when the monitor wants one, or when a viewer wants control.

import { $, write } from "./dom.js";

export class Gate {
  #asked = false;

  constructor(link, changed) {
    this.link = link;
    const turn = (asked) => {
      this.#asked = asked;
      changed();
    };
    $("sign-in").addEventListener("click", () => turn(true));
    $("gate-cancel").addEventListener("click", () => turn(false));
    $("gate").addEventListener("submit", (event) => {
      event.preventDefault();
      link.signIn($("token").value.trim());
      $("token").value = "";
      turn(false);
    });
  }

  /** True if it is open. */
  show() {
    const { state, right, token } = this.link, locked = state === "locked", open = locked || this.#asked;
    const opening = open && $("gate").hidden;
    document.body.classList.toggle("locked", locked);
    $("sign-in").hidden = state !== "up" || right === "control";
    $("gate").hidden = !open;
    $("gate-cancel").hidden = locked;
    const refusal = token ? "That token was not accepted. Check it, and try again." : "This robot is private. Its owner gets the tokens from “piloc\u00a0token”.";
    write("gate-reason", locked ? refusal : "You can watch. A control token lets you drive and change maps too.");
    if (opening) $("token").focus();
    return open;
  }
}
