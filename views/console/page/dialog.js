// Questions to the operator. They cover the view but never the header, so Stop stays in reach.

import { button, h, row, sentence } from "./dom.js";

/** Resolves to whether `action` was confirmed. If that throws, the dialog stays, and says why. */
export function dialog({ title, body, confirm, action = () => {}, kind = "primary", wide }) {
  return new Promise((resolve) => {
    const main = document.querySelector("main");
    const problem = h("p.problem", { id: "dialog-problem" });
    const close = (isConfirmed) => {
      backdrop.remove();
      main.inert = false;
      resolve(isConfirmed);
    };
    const accept = async () => {
      try {
        await action();
        close(true);
      } catch (error) {
        problem.textContent = sentence(error.message);
      }
    };
    const yes = button(confirm, accept, { id: "dialog-confirm", kind });
    const no = button("Cancel", () => close(false), { id: "dialog-cancel" });
    const box = h(
      wide ? "div.dialog.wide" : "div.dialog",
      { role: "dialog", ariaLabel: title },
      h("h2", {}, title),
      body,
      problem,
      row(no, yes),
    );
    const backdrop = h("div.backdrop", {}, box);
    box.onkeydown = (event) => {
      if (event.key === "Enter" && !wide && event.target.tagName === "INPUT") yes.click();
    };
    document.querySelector("#dialog-cancel")?.click();
    main.inert = true;
    document.body.append(backdrop);
    (box.querySelector("input, textarea") ?? no).focus();
  });
}

// A question that was asked before a stop is no longer meant. Wide dialogs hold edits, and stay.
addEventListener("stopped", () =>
  document.querySelector(".dialog:not(.wide) #dialog-cancel")?.click(),
);

export const confirmed = (title, text, confirm) =>
  dialog({ title, body: h("p", {}, text), confirm, kind: "danger" });

/** `action` gets the text that was entered. */
export function askForText({ text, value = "", type = "text", action, ...rest }) {
  const input = h("input", {
    id: "dialog-text",
    type,
    value,
    ariaLabel: text,
    autocomplete: "off",
  });
  return dialog({ ...rest, body: [h("p", {}, text), input], action: () => action(input.value) });
}
