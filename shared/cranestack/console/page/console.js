// Shows each frame from the console, and turns the panel's buttons into requests.

import { Driving } from "./driving.js";
import { showCamera, showNodes, showSway } from "./instruments.js";
import { Link } from "./link.js";
import { Timeline } from "./timeline.js";

const REFUSAL_MS = 6000;
const HOLD_HINT = "It moves only while you hold";
const SHOVE_RAD = (10 * Math.PI) / 180;
const CONTROL = {
  free: { words: "Nobody has control.", button: "Take control", kind: "take_over" },
  yours: { words: "You have control.", button: "Give it up", kind: "give_up" },
  taken: { words: "Somebody else has control.", button: "Take over", kind: "take_over" },
};

const byId = (id) => document.getElementById(id);
const link = new Link({ onFrame: showFrame, onOpen: openScene, onCutOff: showCutOff });
const driving = new Driving(link, () => command("pause"));
const timeline = new Timeline(link);
let shownReply = "";
let refusalTimer;

function ask(request) {
  if (!link.ask(request)) showRefusal("the console is not connected");
}

function command(verb, value = 0) {
  if (verb === "pause") driving.letGo();
  ask({ kind: "command", verb, value });
}

function openScene(visitor) {
  byId("scene").src = `scene/${visitor}/?hideViserLogo`;
}

function showFrame(frame) {
  document.body.dataset.time = frame.time;
  document.body.classList.remove("is-cut-off");
  document.body.classList.toggle("is-recorded", Boolean(frame.playback));
  document.body.classList.toggle("is-simulated", Boolean(frame.playthings));
  document.body.classList.toggle("is-mapped", frame.has_map);
  if (frame.playback) timeline.show(frame.playback);
  else showControls(frame);
  showHeadline(frame.headline);
  showJob(frame);
  showCamera(frame.camera);
  showSway(frame.sway);
  showNodes(frame.nodes, frame.mpc);
}

function showHeadline({ tone, title, detail }) {
  byId("headline").dataset.tone = tone;
  setText("title", title);
  setText("detail", detail);
}

// A screen reader would read out a text again each time that it is set.
function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function showCutOff() {
  driving.allow(false);
  const frame = link.frame;
  if (frame && !frame.playback && frame.ended) {
    byId("detail").textContent = `${frame.headline.detail} The run is over. Open it again with: cranestack console DIR`;
    return;
  }
  document.body.classList.add("is-cut-off");
  const detail = frame?.playback ? "" : "What you see is old. A jog has stopped, but a job that was running goes on.";
  showHeadline({ tone: "alarm", title: "No connection", detail });
}

function showJob({ task, progress, grip }) {
  setText("task", task);
  byId("share").value = progress.share;
  setText("placed", progress.total ? `${progress.placed} of ${progress.total} blocks placed` : "No blocks to place");
  const isEstimated = progress.seconds_left !== null && progress.placed < progress.total;
  setText("left", isEstimated ? `About ${duration(progress.seconds_left)} left` : "");
  const metres = (axis) => `${axis} ${grip[axis].toFixed(3)} m`;
  setText("grip", grip ? `Grip: ${["x", "y", "z"].map(metres).join(", ")}, yaw ${grip.yaw_deg.toFixed(1)}°` : "");
}

function duration(seconds) {
  return seconds < 100 ? `${Math.ceil(seconds)} s` : `${Math.round(seconds / 60)} min`;
}

function showControls(frame) {
  const { mode, speed, asks, goal } = frame.operator;
  const mayCommand = frame.running && frame.control !== "taken";
  const isPaused = mode === "paused" || mode === "stuck";
  const hasStepLeft = frame.progress.placed < frame.progress.total;
  const mayDrive = mayCommand && isPaused && frame.operator.driving !== "busy" && frame.scene_is_open;
  driving.allow(mayDrive);
  driving.report();

  byId("confirm").hidden = mode !== "asking";
  byId("resume").hidden = !isPaused;
  byId("pause").disabled = !frame.running;
  for (const id of ["confirm", "resume", "speed", "asks"]) byId(id).disabled = !mayCommand;
  byId("set-down").disabled = !(mayCommand && frame.holding && mode !== "setting_down");
  byId("retry").disabled = !(mayCommand && hasStepLeft && (isPaused || mode === "asking"));
  byId("skip").disabled = byId("retry").disabled || frame.holding;
  showSlider("speed", 100 * speed, (percent) => `${percent.toFixed(0)} %`);
  byId("asks").checked = asks;
  setText("control", CONTROL[frame.control].words);
  setText("change-control", CONTROL[frame.control].button);

  for (const button of document.querySelectorAll("#pad button")) button.disabled = !mayDrive;
  byId("go").disabled ||= !goal.length;
  setText("drive-remark", !isPaused ? "Pause the job to drive" : frame.scene_is_open ? HOLD_HINT : "Waiting for the 3D view");
  if (frame.playthings) showPlay(frame, mayCommand, isPaused);
  showReply(frame.reply);
}

// A slider shows what is in force, except while it is being dragged.
function showSlider(id, value, inWords) {
  if (!byId(id).matches(":active")) byId(id).value = value;
  setText(`${id}-now`, inWords(value));
}

function showReply(reply) {
  if (shownReply !== JSON.stringify(reply) && reply.refusal) showRefusal(reply.refusal);
  shownReply = JSON.stringify(reply);
}

function showRefusal(refusal) {
  Object.assign(byId("refusal"), { textContent: `Refused: ${refusal}.`, hidden: false });
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (byId("refusal").hidden = true), REFUSAL_MS);
}

function showPlay(frame, mayCommand, isPaused) {
  if (!byId("simulation")) addPlayCard(frame.playthings);
  for (const id of ["shove", "wind", "victim", "kill"]) byId(id).disabled = !mayCommand;
  Object.assign(byId("damping"), { checked: frame.operator.damping, disabled: !(mayCommand && isPaused) });
  showSlider("wind", frame.wind ?? 0, (speed) => `${speed.toFixed(1)} m/s`);
}

// On real devices this card never comes into being.
function addPlayCard({ nodes, wind }) {
  byId("play-card").replaceWith(byId("play-card").content);
  byId("wind").max = wind;
  byId("victim").replaceChildren(...nodes.map((node) => new Option(node, node, false, node === "mpc")));
  const disturb = (what, details) => ask({ kind: "disturb", what, ...details });
  byId("shove").onclick = () => disturb("shove", { amplitude: SHOVE_RAD, heading: 2 * Math.PI * Math.random() });
  byId("wind").onchange = (event) => disturb("wind", { speed: event.target.valueAsNumber });
  byId("kill").onclick = () => disturb("kill", { node: byId("victim").value });
  byId("damping").onchange = (event) => command("damping", Number(event.target.checked));
}

for (const button of document.querySelectorAll("[data-verb]")) button.onclick = () => command(button.dataset.verb);
byId("speed").onchange = (event) => command("speed", event.target.valueAsNumber / 100);
byId("asks").onchange = (event) => command("ask", Number(event.target.checked));
byId("change-control").onclick = () => ask({ kind: CONTROL[link.frame?.control ?? "free"].kind });
byId("scene").onload = () => {
  const view = byId("scene").contentWindow;
  driving.listenTo(view);
  // viser's own panel has nothing in it.
  const style = view.document.createElement("style");
  style.textContent = "[data-floating-window], .mantine-Paper-root, .mantine-Notifications-root { display: none !important; }";
  view.document.head.append(style);
};
