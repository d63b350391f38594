// Scrolling traces. The server sends the least and the greatest value of each short bin.

import { freshCanvas } from "./dom.js";

const SPAN_S = 6;
const MARGIN = 64;
const INKS = { good: "#8fcdf0", warn: "#f0e442", bad: "#ff8f4d", off: "#9aa8bb" };

export class Traces {
  bins = []; // each [lows, highs], with one value per channel shown
  binS = 0.01;

  add({ reset, bins, bin_s }) {
    this.binS = bin_s;
    this.bins = (reset ? bins : this.bins.concat(bins)).slice(-Math.round(SPAN_S / bin_s));
  }

  /** `rows` holds a name and a tone per channel; `scale` is the µV between rows. */
  draw(canvas, rows, scale) {
    const { pen, width, height } = freshCanvas(canvas);
    if (!rows.length) return;
    const bottom = height - 20, pitch = bottom / rows.length, perS = (width - MARGIN) / SPAN_S;
    pen.textAlign = "right";
    for (let s = 0; s <= SPAN_S; s++) {
      pen.fillStyle = "#222c3b";
      pen.fillRect(Math.floor(width - 1 - s * perS), 0, 1, bottom);
      pen.fillStyle = INKS.off;
      pen.fillText(s ? `−${s} s` : "now", width - s * perS, height - 7);
    }
    rows.forEach(({ name, tone }, row) => {
      const middle = (row + 0.5) * pitch;
      const y = (value) => middle - pitch * Math.max(-0.8, Math.min(0.8, value / scale));
      pen.fillStyle = tone === "good" ? INKS.off : INKS[tone];
      pen.fillText(name, MARGIN - 10, middle, MARGIN - 12);
      pen.strokeStyle = INKS[tone];
      pen.beginPath();
      this.bins.forEach(([lows, highs], i) => {
        const x = width - (this.bins.length - i) * this.binS * perS;
        pen.lineTo(x, y(lows[row]));
        pen.lineTo(x, y(highs[row]));
      });
      pen.stroke();
    });
  }
}
