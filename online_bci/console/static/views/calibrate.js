// Calibrate: recordings to a model, and a model into the daemon.

import { byId, figure, html, named, notify, redraw, say } from "../dom.js";
import { clock, count, describeRecording, fixed, percent, splitList } from "../format.js";
import { act, state, watch, withToken } from "../link.js";

const ticked = new Set();
let newest = null;

const chosen = () => state.files.recordings.filter(({ name }) => ticked.has(name));

function suggestClasses() {
  const classes = [...new Set(chosen().flatMap((file) => file.classes))];
  byId("calibrate-classes").value = classes.join(", ");
}

function followOutput() {
  byId("calibrate-classes").disabled = byId("calibrate-output").value === "config";
}
byId("calibrate-output").onchange = followOutput;

watch(["about"], ({ about }) => {
  if (byId("calibrate-method").options.length) return;
  byId("calibrate-method").append(
    html("option", { value: "" }, about.has_config ? "As the config says" : "Default"),
    ...about.methods.map((method) => html("option", {}, method)));
  if (!about.has_config) byId("output-config").remove();
  if (about.regression) byId("calibrate-output").value = "config";
  followOutput();
});

watch(["files"], ({ files: { recordings } }) => {
  // A run that has just ended is nearly always the one wanted.
  const latest = recordings.find((file) => file.n_trials > 0);
  if (latest && latest.name !== newest) {
    newest = latest.name;
    ticked.clear();
    ticked.add(newest);
    suggestClasses();
  }
  redraw(byId("calibrate-files"), recordings, () => !recordings.length
    ? [html("p", { class: "muted" }, "None yet. Record a cued run first.")]
    : recordings.map((file) => {
      const change = ({ target }) => {
        ticked[target.checked ? "add" : "delete"](file.name);
        suggestClasses();
      };
      return html("label", { class: "item" },
        html("input", { type: "checkbox", checked: ticked.has(file.name), "data-key": file.name, change }),
        named(file.name, describeRecording(file)));
    }));
});

byId("calibrate-form").onsubmit = (event) => {
  event.preventDefault();
  act({
    do: "calibrate",
    recordings: chosen().map(({ name }) => name).reverse(),
    classes: splitList(byId("calibrate-classes").value),
    output: byId("calibrate-output").value,
    method: byId("calibrate-method").value || null,
  }, byId("calibrate-error"));
};
byId("calibration-cancel").onclick = () => act({ do: "cancel_calibration" }, byId("calibrate-error"));

function figures({ accuracy, correlation, chance, interval, channels }) {
  const write = correlation == null ? percent : (value) => fixed(value, 2);
  return [
    figure(write(correlation ?? accuracy), `cross-validated ${correlation == null ? "accuracy" : "correlation"}`),
    figure(interval.map(write).join(correlation == null ? "–" : " to ").replace("%–", "–"), "95% interval"),
    figure(write(chance), "chance"),
    figure(String(channels.length), "electrodes used"),
  ];
}

/** The command's summary is a table of two columns, with long values wrapped and indented. */
function summaryRows({ summary, notes }) {
  const lines = summary.join("\n").replace(/\n +/g, " ").split("\n");
  const rows = lines.map((line) => line.match(/^(.*?) {2,}(.*)$/)?.slice(1) ?? ["", line]);
  return [...rows, ...notes.map((note) => ["Note", note])].flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]);
}

watch(["calibration"], ({ calibration }) => {
  const { state: stage, result } = calibration;
  byId("calibrate-start").disabled = stage === "running";
  byId("calibration-empty").hidden = stage !== "idle";
  byId("calibration-running").hidden = stage !== "running";
  byId("calibration-done").hidden = stage !== "done";
  byId("calibration-progress").value = calibration.progress;
  say(byId("calibration-step"), calibration.step);
  notify(byId("calibration-failed"), calibration.error);
  if (!result) return;
  byId("calibration-figures").replaceChildren(...figures(result));
  byId("calibration-summary").replaceChildren(...summaryRows(result));
  notify(byId("calibration-verdict"), result.better_than_chance === false &&
    "This model is no better than chance. Check the electrodes and record more trials before you use it.");
});

function modelRow(model, daemon) {
  const inUse = daemon.alive && model.id === daemon.model;
  const what = model.problem ?? `${model.outputs.join(", ")} · ${count(model.n_channels, "electrode")} · ${clock(model.modified)}`;
  const click = () => act({ do: "use_model", name: model.name }, byId("models-error"));
  return html("li", {},
    named(model.name, what),
    model.report && html("a", { class: "button", target: "_blank", "data-key": model.report, href: withToken(`/report/${encodeURIComponent(model.report)}`) }, "Open report"),
    inUse
      ? html("span", { class: "chip", "data-tone": "good" }, "In use")
      : !model.problem && html("button", { class: "primary", "data-key": model.name, disabled: daemon.state === "starting", click },
        daemon.alive ? "Swap in" : "Start decoder"));
}

watch(["files", "daemon"], ({ files: { models }, daemon }) =>
  redraw(byId("models"), [models, daemon.model, daemon.alive, daemon.state === "starting"], () =>
    models.length ? models.map((model) => modelRow(model, daemon)) : [html("li", { class: "muted" }, "None in the working folder yet.")]));
