// DOM helpers. Text enters the document only as text nodes, so it is never parsed as markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Skips unchanged text, so that screen readers do not repeat it. */
export function write(id, text) {
  if ($(id).textContent !== text) $(id).textContent = text;
}

export function sentence(words) {
  return words ? words[0].toUpperCase() + words.slice(1) + (/[.?!]$/.test(words) ? "" : ".") : "";
}

let toastTimer;

export function toast(text) {
  $("toast").hidden = false;
  $("toast").textContent = text;
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), 3000 + 50 * text.length);
}

/** Disables a control if there is a reason. It can still be focused and pressed, and then gives the reason. */
export function disable(control, why) {
  control.dataset.tip ??= control.title;
  if (control.dataset.why === why) return;
  control.dataset.why = why;
  control.title = why || control.dataset.tip;
  control.setAttribute("aria-disabled", Boolean(why));
}

/** Runs an action unless its control is disabled, and shows what went wrong. */
export async function attempt(control, action) {
  if (control.dataset.why) return toast(control.dataset.why);
  try {
    await action();
  } catch (error) {
    toast(sentence(error.message));
  }
}

export function onPress(control, action) {
  control.addEventListener("click", () => attempt(control, action));
  return control;
}

let answer = () => {};

/** Not a modal dialog, which would put the stop button out of reach. With `text`, it resolves to what is typed. */
export function ask(question, verb, text = null) {
  answer(false);
  const asker = document.activeElement;
  write("question-text", question);
  write("question-yes", verb);
  $("question").hidden = false;
  Object.assign($("question-answer"), { hidden: text === null, value: text ?? "" });
  $("question-yes").className = text === null ? "danger" : "primary";
  $(text === null ? "question-no" : "question-answer").focus();
  return new Promise((resolve) => {
    answer = (agreed) => {
      answer = () => {};
      $("question").hidden = true;
      asker.focus();
      resolve(agreed && (text === null || $("question-answer").value.trim()));
    };
  });
}

$("question-yes").addEventListener("click", () => answer(true));
$("question-no").addEventListener("click", () => answer(false));
$("question").addEventListener("keydown", (event) => event.key === "Escape" && answer(false));

$("question-answer").addEventListener("keydown", (event) => event.key === "Enter" && answer(true));

/** A page that is served without TLS has no clipboard, only the older command. */
export async function copy(text) {
  if (navigator.clipboard) await navigator.clipboard.writeText(text);
  else {
    document.addEventListener("copy", (event) => (event.clipboardData.setData("text/plain", text), event.preventDefault()), { once: true });
    if (!document.execCommand("copy")) throw new Error("this browser does not allow copying");
  }
  toast("Copied.");
}

export const hasModifier = (event) => event.ctrlKey || event.metaKey || event.altKey;

/** A browser may forbid storage, and the page works without it. */
export function recall(key) {
  try {
    return localStorage.getItem(`piloc.${key}`);
  } catch {
    return null;
  }
}

export function remember(key, value) {
  try {
    if (value === null) localStorage.removeItem(`piloc.${key}`);
    else localStorage.setItem(`piloc.${key}`, value);
  } catch {
    // It lasts until the page is closed.
  }
}
