// Puts the page together, and shows the view that is chosen.

import { h, toasts } from "./dom.js";
import { header } from "./header.js";
import { connect } from "./link.js";
import { reviewView } from "./review.js";
import { runView } from "./run.js";
import { setUpView } from "./setup.js";
import { state, update, watch } from "./store.js";

const views = { setup: setUpView(), run: runView(), review: reviewView() };
document.body.append(header(), h("main", {}, Object.values(views)), toasts);

watch(["view"], () => {
  for (const [name, view] of Object.entries(views)) view.hidden = name !== state.view;
  if (state.view) sessionStorage.setItem("view", state.view);
});

// A new page opens where the work is.
watch(["status"], ({ status, view, right }) => {
  if (view || !status) return;
  const isUnderWay = status.scan && !status.scan.final;
  const start = isUnderWay || right === "read" ? "run" : "setup";
  update({ view: sessionStorage.getItem("view") ?? start });
});

connect();
