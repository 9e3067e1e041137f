// Light or dark: follows the system until the button is pressed.

import { $, recall, remember } from "./dom.js";

const NAMES = "accent panel faint warn free wall fits misses clashes particles trail".split(" ");

/** Calls `changed` with the map's colours, now and at each change. */
export function watchTheme(changed) {
  const root = document.documentElement;
  const prefersDark = matchMedia("(prefers-color-scheme: dark)");
  const system = () => (prefersDark.matches ? "dark" : "light");
  const apply = (theme) => {
    root.dataset.theme = theme;
    const style = getComputedStyle(root);
    changed(Object.fromEntries(NAMES.map((name) => [name, style.getPropertyValue(`--${name}`).trim()])));
  };
  $("theme").addEventListener("click", () => {
    const theme = root.dataset.theme === "dark" ? "light" : "dark";
    remember("theme", theme === system() ? null : theme);
    apply(theme);
  });
  prefersDark.addEventListener("change", () => apply(recall("theme") ?? system()));
  apply(recall("theme") ?? system());
}
