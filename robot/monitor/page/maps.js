// The panel of maps, and the making of a new one.

import { $, ask, attempt, disable, onPress, sentence, toast, write } from "./dom.js";
import { MapList } from "./map_list.js";
import { mapTitle } from "./status.js";

export class Maps {
  #link;
  #list;
  #busy = "";

  constructor(link, onStart, edit, changed) {
    this.#link = link;
    this.#list = new MapList(link, (...command) => this.#work(...command), edit, changed);
    this.changed = changed;
    const start = async (extend) => {
      const name = mapTitle(this.#list.listing.current ?? "");
      await this.#work("Starting to map…", "start_mapping", { extend });
      $("save-name").value = extend ? name : "";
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

  refresh() {
    return this.#list.refresh();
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
    const overwrite = this.#list.has(name), straighten = $("straighten").checked && !$("straighten-row").hidden;
    if (overwrite && !(await ask(`There is a map named “${name}” already. Replace it?`, "Replace"))) return;
    const reply = await this.#work("Saving the map…", "save_map", { name, overwrite, straighten });
    toast(`Saved “${mapTitle(reply.name)}”, and switched to it.`);
    await this.refresh();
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
    this.#list.show(offline, why);
    const { verdict, changes } = health ?? {}, [drive, ...others] = this.#list.listing.unsaved;
    write("verdict", sentence(verdict?.summary));
    $("verdict").classList.toggle("why", !verdict?.good);
    const notes = [
      changes?.update_due && "The place has changed since this map was made. Extend it, and drive through the changes.",
      drive && `${others.length ? `${others.length + 1} mapping drives were` : "A mapping drive was"} never saved. “piloc map” makes a map of drives/${drive}, in the maps folder.`,
    ];
    write("maps-note", notes.filter(Boolean).join(" "));
    document.querySelector('nav [data-section="maps"]').classList.toggle("failing", verdict?.good === false || notes.some(Boolean));
    $("straighten-row").hidden = Boolean(base);
    write("maps-why", why || (isMapping ? "" : unsure));

    const making = base ? `Adding to “${mapTitle(base)}”.` : "Making a new map.";
    write("mapping-state", full ? "The map is full, and has stopped growing. Save it now." : `${making} Name it when it is done.`);
    $("saving").hidden = !saving;
    $("saving").value = saving?.progress ?? 0;
  }
}
