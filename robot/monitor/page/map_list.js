// The list of saved maps, and all that can be done to one.

import { base64, bytes } from "./binary.js";
import { $, ask, attempt, disable, element, onPress, sentence, toast } from "./dom.js";
import { mapTitle } from "./status.js";

const PIECE = 48 * 1024, MOST_YAML = 32 * 1024, PIECE_GAP_MS = 15;

export class MapList {
  listing = { maps: [], current: null, previous: [], unsaved: [] };
  #opened = null;

  /** `work` sends a command while the page shows it as under way. `edit` starts editing a map. */
  constructor(link, work, edit, changed) {
    Object.assign(this, { link, work, edit, changed });
    onPress($("upload-map"), () => $("upload-files").click());
    $("upload-files").addEventListener("change", ({ target }) => {
      const files = [...target.files];
      target.value = "";
      attempt($("upload-map"), () => this.#upload(files));
    });
  }

  has(name) {
    return this.listing.maps.some((saved) => mapTitle(saved) === mapTitle(name));
  }

  async refresh() {
    const reply = await this.link.request("list_maps").catch(() => null);
    if (!reply) return;
    const { maps = [], current = null, previous = [], unsaved = [] } = reply, listing = { maps, current, previous, unsaved };
    if (JSON.stringify(listing) === JSON.stringify(this.listing)) return;
    this.listing = listing;
    this.#fill();
  }

  #fill() {
    const { maps, previous } = this.listing, deleted = previous.filter((name) => !this.has(name));
    const bin = element("details", {}, element("summary", { className: "note" }, "Deleted maps"), ...deleted.map((name) => this.#deletedRow(name)));
    $("map-list").replaceChildren(...maps.map((name) => this.#row(name)), ...(deleted.length ? [element("li", {}, bin)] : []));
    this.changed();
  }

  #button(verb, name, action, needsControl = true) {
    const button = element("button", { className: needsControl ? "chip use" : "chip", ariaLabel: `${verb} ${mapTitle(name)}` }, verb);
    return onPress(button, async () => {
      await action();
      await this.refresh();
    });
  }

  #row(name) {
    const title = mapTitle(name), isCurrent = name === this.listing.current;
    const confirmed = (question, verb, doing, type) => async () => (await ask(question, verb)) && this.work(doing, type, { name });
    const use = confirmed(`Switch to “${title}”? The robot will have to find itself there.`, "Switch", "Loading the map…", "load_map");
    const remove = confirmed(`Delete “${title}”?`, "Delete", "Deleting the map…", "delete_map");
    const revert = confirmed(`Go back to the previous version of “${title}”? If that was from another drive, coordinates will change.`, "Go back", "Restoring the map…", "revert_map");
    const rename = async () => {
      const to = await ask(`A new name for “${title}”:`, "Rename", title);
      if (to && to !== title) await this.work("Renaming the map…", "rename_map", { name, to });
    };
    const more = this.#button("More", name, () => ((this.#opened = this.#opened === name ? null : name), this.#fill()), false);
    more.ariaExpanded = this.#opened === name;
    const actions = [
      isCurrent && this.#button("Edit", name, () => this.edit(name)),
      this.#button("Download", name, () => this.#download(name), false),
      this.#button("Rename", name, rename),
      this.listing.previous.includes(title) && this.#button("Revert", name, revert),
      !isCurrent && this.#button("Delete", name, remove),
    ];
    const drawer = element("div", { className: "actions", hidden: this.#opened !== name }, ...actions.filter(Boolean));
    return element("li", {}, element("b", {}, title), isCurrent ? element("em", {}, "In use") : this.#button("Use", name, use), more, drawer);
  }

  #deletedRow(name) {
    const restore = this.#button("Restore", name, () => this.work("Restoring the map…", "revert_map", { name }));
    return element("div", { className: "actions" }, element("b", {}, name), restore);
  }

  async #download(name) {
    const { zip } = await this.link.request("download_map", { name });
    const href = URL.createObjectURL(new Blob([bytes(zip)], { type: "application/zip" }));
    element("a", { href, download: `${mapTitle(name)}.zip` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60000);
  }

  async #upload(files) {
    const isYaml = (file) => /\.ya?ml$/i.test(file.name), yaml = files.find(isYaml), image = files.find((file) => !isYaml(file));
    if (files.length !== 2 || !yaml || !image?.size) throw new Error("choose two files together: the map's YAML and its image");
    if (yaml.size > MOST_YAML) throw new Error("that YAML is too large to be a map's");
    const name = mapTitle(yaml.name), overwrite = this.has(name), { size } = image;
    if (overwrite && !(await ask(`There is a map named “${name}” already. Replace it?`, "Replace"))) return;
    const encoded = async (blob) => base64(new Uint8Array(await blob.arrayBuffer()));
    let reply;
    for (let offset = 0; offset < size; offset += PIECE) {
      const rest = offset + PIECE < size ? {} : { name, overwrite, yaml: await encoded(yaml) };
      const data = await encoded(image.slice(offset, offset + PIECE)), doing = `Uploading: ${Math.round((100 * offset) / size)}%`;
      const pause = new Promise((resume) => setTimeout(resume, PIECE_GAP_MS)); // The monitor limits a page's rate.
      [reply] = await Promise.all([this.work(doing, "upload_map", { size, offset, data, ...rest }), pause]);
    }
    toast([`Uploaded “${reply.name}”.`, ...reply.warnings.map(sentence)].join(" "));
    await this.refresh();
  }

  show(offline, why) {
    disable($("upload-map"), why);
    for (const button of $("map-list").querySelectorAll("button")) disable(button, button.matches(".use") ? why : offline);
  }
}
