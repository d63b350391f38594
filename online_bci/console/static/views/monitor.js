// Monitor: what the daemon is doing, and the hand if there is one.

import { byId, html, isShown, notify, redraw, say } from "../dom.js";
import { fixed } from "../format.js";
import { drawHand } from "../hand.js";
import { DAEMON_STATES } from "../header.js";
import { act, state, watch } from "../link.js";
import { drawMeters, History } from "../outputs.js";

const FRAME_MS = 66;
const history = new History();

watch(["daemon", "files"], ({ daemon, files }) => {
  const facts = [["State", DAEMON_STATES[daemon.state][1]]];
  if (daemon.alive) {
    facts.push(
      ["Model", files.models.find(({ id }) => id === daemon.model)?.name ?? daemon.model ?? "–"],
      ["Stream", daemon.stream ?? "–"],
      ["Latency", fixed(daemon.latency_ms, 1, " ms")],
      ["Repaired", daemon.repaired.join(", ") || "no electrode"],
    );
  }
  facts.push(["Publishes on", daemon.endpoint]);
  redraw(byId("daemon-facts"), facts, () => facts.flatMap(([term, value]) => [html("dt", {}, term), html("dd", {}, value)]));
  notify(byId("daemon-reason"), daemon.reason);
  byId("daemon-reason").className = `notice ${DAEMON_STATES[daemon.state][0] === "bad" ? "bad" : "warn"}`;
  say(byId("daemon-pause"), daemon.state === "paused" ? "Resume" : "Pause");
  byId("daemon-pause").disabled = byId("daemon-stop").disabled = !daemon.alive;
});

const command = (name) => act({ do: "daemon", command: name }, byId("monitor-error"));
byId("daemon-pause").onclick = () => command(state.daemon.state === "paused" ? "resume" : "pause");
byId("daemon-stop").onclick = () => confirm("Stop the decoder? Whatever it drives will get no more decisions.") && command("stop");

watch(["decision"], ({ decision }) => {
  history.add(decision);
  drawMeters(byId("monitor-outputs"), decision);
});

// Once a bridge has been heard, its card stays, so that its going silent is seen.
watch(["hand"], ({ hand }) => {
  if (hand) byId("hand-card").hidden = false;
  if (!byId("hand-card").hidden) drawHand(byId("hand"), hand);
});

setInterval(() => {
  if (!isShown(byId("history"))) return;
  history.add(null);
  byId("history-empty").hidden = history.points.length > 0;
  history.drawLegend(byId("history-legend"));
  history.draw(byId("history"));
}, FRAME_MS);
