"use strict";

// Fills the tanks and pipes of graph.html for the slider's period.
(() => {
  const FRAME_MS = 250;
  const scene = JSON.parse(document.getElementById("scene").textContent);
  const [button, slider, moment] = ["play", "period", "moment"].map((id) => document.getElementById(id));
  const drawings = document.querySelectorAll(".graphs svg");
  const format = new Intl.NumberFormat("en", { maximumFractionDigits: 9 }).format;
  let timer = null;

  function showTank(node, tank, period) {
    const depth = (scene.tank.height * tank.percent[period]) / 100;
    const water = node.querySelector(".water");
    water.setAttribute("y", scene.tank.height - depth);
    water.setAttribute("height", depth);
    node.querySelector(".volume").textContent = format(tank.volume[period]) + scene.volume_unit;
    const mw = tank.mw[period];
    node.querySelector(".power").textContent = mw ? `${mw > 0 ? "gives" : "pumps"} ${format(Math.abs(mw))} MW` : "";
  }

  function showPipe(node, pipe, period, greatest) {
    const flow = pipe.flow[period];
    node.setAttribute("class", `pipe ${flow > 0 ? pipe.kind : "idle"}`);
    node.setAttribute("stroke-width", 1.5 + (5.5 * flow) / greatest);
    node.firstChild.textContent = `${pipe.name}: ${format(flow)} ${scene.flow_unit}`;
  }

  function show() {
    const period = slider.valueAsNumber;
    moment.textContent = scene.times.length ? `Period from ${scene.times[period]}` : `Step ${period}`;
    scene.graphs.forEach((graph, index) => {
      const [tanks, pipes] = [":scope > g", ".pipe"].map((kind) => drawings[index].querySelectorAll(kind));
      graph.tanks.forEach((tank, at) => showTank(tanks[at], tank, period));
      graph.pipes.forEach((pipe, at) => showPipe(pipes[at], pipe, period, graph.greatest_flow));
    });
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  }

  function advance() {
    slider.value = (slider.valueAsNumber + 1) % (Number(slider.max) + 1);
    show();
  }

  button.addEventListener("click", () => {
    if (timer !== null) return pause();
    timer = setInterval(advance, FRAME_MS);
    button.textContent = "Pause";
  });
  slider.addEventListener("input", () => {
    pause();
    show();
  });
  window.addEventListener("beforeprint", pause);
  show();
})();
