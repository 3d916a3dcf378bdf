// The Set up view: from a part in the tank to a job.

import { card, h, segmented } from "./dom.js";
import { tell, on } from "./link.js";
import { calibrationStep } from "./setup-calibration.js";
import { echoCard, gatesStep } from "./setup-echo.js";
import { jobFileButtons, jobStep, planBox } from "./setup-job.js";
import { probePad } from "./setup-probe.js";
import { regionStep, tankCard } from "./setup-region.js";
import { state, watch } from "./store.js";

export function setUpView() {
  const echo = echoCard();
  const tank = tankCard(probePad());
  const steps = {
    gates: gatesStep(echo.plot),
    region: regionStep(tank.map),
    calibration: calibrationStep(),
    job: jobStep(),
  };
  const labels = { gates: "1 Gates", region: "2 Region", calibration: "3 Calibrate", job: "4 Job" };
  const choose = (chosen) => {
    tabs.mark(chosen);
    for (const [name, step] of Object.entries(steps)) step.hidden = name !== chosen;
  };
  const tabs = segmented("step", labels, choose);
  choose("gates");

  const follow = () => state.view === "setup" && tell("page.show", { live: true });
  watch(["view"], follow);
  on("open", follow);

  const body = h("div.scrolls", {}, Object.values(steps));
  const job = card("job", "Job", jobFileButtons(), tabs, body, planBox(tank.map));
  return h("div.view.setup", {}, echo.element, tank.element, job);
}
