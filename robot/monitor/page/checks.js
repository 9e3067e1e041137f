// Walks the user through the three checks by hand. The service judges them.

import { $, copy, disable, onPress, sentence, write } from "./dom.js";

const STEPS = [
  ["front", "Stand two metres from the robot.", "Now stand half a metre in front of it."],
  ["push", "Put the robot where it has a clear metre ahead.", "Now push it a metre straight forwards."],
  ["turn", "Take hold of the robot.", "Now turn it a quarter of a turn to its left, on the spot."],
];

export class Checks {
  #step = 0;
  #phase = "ready"; // then "doing", then "judged"
  #result = null;
  #error = "";

  constructor(link, changed) {
    const open = (on) => {
      if (this.#phase === "doing") link.request("end_check", { step: STEPS[this.#step][0] }).catch(() => {});
      [this.#step, this.#phase, this.#result, this.#error] = [0, "ready", null, ""];
      $("checking").hidden = !on;
      if (on) $("check-next").focus();
      changed();
    };
    for (const id of ["first-check", "check-again"]) onPress($(id), () => open(true));
    onPress($("check-close"), () => open(false));
    onPress($("check-copy"), () => copy(this.#result.settings));
    let advancing = null;
    onPress($("check-next"), () => (advancing ??= this.#advance(link).finally(() => ((advancing = null), changed()))));
  }

  async #advance(link) {
    const [step] = STEPS[this.#step];
    if (this.#phase === "judged") [this.#step, this.#phase] = [(this.#step + 1) % STEPS.length, "ready"];
    else if (this.#phase === "ready") {
      await link.request("begin_check", { step });
      [this.#phase, this.#error] = ["doing", ""];
    } else {
      try {
        [this.#result, this.#phase] = [await link.request("end_check", { step }), "judged"];
      } catch (error) {
        [this.#error, this.#phase] = [`${sentence(error.message)} `, "ready"];
      }
    }
  }

  /** `why` is the reason that no check can be made now, if there is one. */
  show(why) {
    for (const id of ["first-check", "check-again", "check-next"]) disable($(id), why);
    const [, before, during] = STEPS[this.#step], isJudged = this.#phase === "judged", isLast = this.#step === STEPS.length - 1;
    const judgement = isJudged && `${this.#result.right ? "Right: " + this.#result.text + "." : sentence(this.#result.text)}`;
    const settings = isJudged ? this.#result.settings : "";
    write("check-title", `Check ${this.#step + 1} of ${STEPS.length}`);
    write("check-text", judgement || (this.#phase === "doing" ? during : this.#error + before));
    write("check-settings", settings);
    write("check-next", { ready: "Ready", doing: "Done", judged: isLast ? "Start again" : "Next" }[this.#phase]);
    $("check-fix").hidden = $("check-copy").hidden = !settings;
  }
}
