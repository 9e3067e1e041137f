// The saved maps, and the making of a new one.

import { bytes } from "./binary.js";
import { $, ask, attempt, disable, element, onPress, toast, write } from "./dom.js";
import { mapTitle } from "./status.js";

export class Maps {
  #link;
  #names = [];
  #current = null;
  #busy = "";

  constructor(link, onStart, changed) {
    this.#link = link;
    this.changed = changed;
    const start = async (extend) => {
      await this.#work("Starting to map…", "start_mapping", { extend });
      $("save-name").value = extend ? mapTitle(this.#current ?? "") : "";
      onStart();
    };
    onPress($("first-map"), () => start(false));
    onPress($("new-map"), () => start(false));
    onPress($("extend-map"), () => start(true));
    onPress($("discard-map"), async () => {
      if (await ask("Discard the map that is being made?", "Discard")) await this.#work("Discarding…", "discard_map");
    });
    $("mapping").addEventListener("submit", (event) => {
      event.preventDefault();
      attempt($("save-map"), () => this.#save($("save-name").value.trim()));
    });
  }

  async refresh() {
    const reply = await this.#link.request("list_maps").catch(() => null);
    if (!reply || JSON.stringify([reply.maps, reply.current]) === JSON.stringify([this.#names, this.#current])) return;
    [this.#names, this.#current] = [reply.maps, reply.current];
    $("map-list").replaceChildren(...this.#names.map((name) => this.#row(name)));
    this.changed();
  }

  async #work(doing, type, keys) {
    this.#busy = doing;
    this.changed();
    try {
      return await this.#link.request(type, keys);
    } finally {
      this.#busy = "";
      this.changed();
    }
  }

  async #save(name) {
    await this.refresh();
    const overwrite = this.#names.some((saved) => mapTitle(saved) === mapTitle(name));
    if (overwrite && !(await ask(`There is a map named “${name}” already. Replace it?`, "Replace"))) return;
    const reply = await this.#work("Saving the map…", "save_map", { name, overwrite });
    toast(`Saved “${mapTitle(reply.name)}”, and switched to it.`);
    await this.refresh();
  }

  #row(name) {
    const title = mapTitle(name);
    const button = (verb, className, action) =>
      onPress(element("button", { className: `chip ${className}`, ariaLabel: `${verb} ${title}` }, verb), action);
    const use = async () => {
      if (!(await ask(`Switch to “${title}”? The robot will have to find itself there.`, "Switch"))) return;
      await this.#work("Loading the map…", "load_map", { name });
    };
    const state = name === this.#current ? element("em", {}, "In use") : button("Use", "use", use);
    return element("li", {}, element("b", {}, title), state, button("Download", "get", () => this.#download(name)));
  }

  async #download(name) {
    const { zip } = await this.#link.request("download_map", { name });
    const href = URL.createObjectURL(new Blob([bytes(zip)], { type: "application/zip" }));
    element("a", { href, download: `${mapTitle(name)}.zip` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  /** `offline` and `noControl` are the reasons, if any, why requests and commands are disabled. */
  show({ pose, health }, offline, noControl) {
    const isMapping = pose?.mode === "mapping", { saving, full, extends: base } = health?.mapping ?? {};
    const why = noControl || this.#busy || (saving && isMapping ? "Saving the map…" : "");
    let unsure = pose?.status === "tracking" ? "" : "Extending needs the robot to know where it is.";
    if (pose?.mode === "idle") unsure = "There is no map to extend.";
    $("mapping").hidden = !isMapping;
    $("not-mapping").hidden = isMapping;
    for (const id of ["first-map", "new-map", "save-map", "discard-map"]) disable($(id), why);
    disable($("extend-map"), why || unsure);
    for (const button of $("map-list").querySelectorAll("button")) disable(button, button.matches(".use") ? why : offline);
    write("maps-why", why || (isMapping ? "" : unsure));

    const making = base ? `Adding to “${mapTitle(base)}”.` : "Making a new map.";
    write("mapping-state", full ? "The map is full, and has stopped growing. Save it now." : `${making} Name it when it is done.`);
    $("saving").hidden = !saving;
    $("saving").value = saving?.progress ?? 0;
  }
}
