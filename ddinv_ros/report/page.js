// One plot for each input of a replay. All show the same stretch of time.

const COLUMNS = 1200; // About one for each pixel.
const AROUND_FAULT = 100, INTO_FAULT = 300; // Samples; fewer in a short recording.
const plots = [...document.querySelectorAll('.plot')];
const times = decoded(DATA.times, Float64Array);
const inputs = DATA.inputs.map(input => Object.fromEntries(
  Object.entries(input).map(([name, series]) => [name, decoded(series, Float32Array)])));
const whole = [
  times.low.reduce((a, b) => Math.min(a, b)), times.high.reduce((a, b) => Math.max(a, b))];

function decoded(texts, Type) {
  const [low, high = low] = texts.map(text => {
    const letters = atob(text), bytes = new Uint8Array(letters.length);
    for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
    return new Type(bytes.buffer);
  });
  return { low, high };
}

function colour(name) {
  const key = document.querySelector(`nav .${name}`);
  return key ? getComputedStyle(key).getPropertyValue('--colour').trim() : 'transparent';
}

// The buckets in view and their neighbours, as [first, last] for each column of the plot.
function columnsIn([from, to]) {
  const columns = [], width = (to - from) / COLUMNS, count = times.low.length;
  let previous = NaN;
  for (let i = 0; i < count; i++) {
    const next = Math.min(i + 1, count - 1), before = Math.max(i - 1, 0);
    if (Math.max(times.high[i], times.high[next]) < from) continue;
    if (Math.min(times.low[i], times.low[before]) > to) continue;
    const place = Math.floor((times.low[i] - from) / width), column = columns[columns.length - 1];
    if (place === previous && column[1] === i - 1 && times.high[i] - times.low[i] < width) {
      column[1] = i;
    } else {
      columns.push([i, i]);
    }
    previous = place;
  }
  return columns;
}

// A line through the extremes of each column, so that no peak is lost at any zoom.
function zigzag(series, columns) {
  const x = [], y = [];
  for (const [first, last] of columns) {
    let least = -1, most = -1;
    for (let i = first; i <= last; i++) {
      if (Number.isNaN(series.low[i])) continue;
      if (least < 0 || series.low[i] < series.low[least]) least = i;
      if (most < 0 || series.high[i] > series.high[most]) most = i;
    }
    if (least < 0) {
      x.push(times.low[first]);
      y.push(null);
      continue;
    }
    const points = [[times.low[least], series.low[least]], [times.high[most], series.high[most]]];
    for (const [time, value] of least > most ? points.reverse() : points) {
      x.push(time);
      y.push(value);
    }
  }
  return { x, y };
}

// Stretches of time as one filled trace, on the axis that spans all rows of a plot.
function shading(stretches, fillcolor, opacity = 1) {
  return {
    x: stretches.flatMap(([start, end]) => [start, start, end, end]),
    y: stretches.flatMap(() => [0, 1, 1, 0]),
    mode: 'none', fill: 'toself', fillcolor, opacity, hoverinfo: 'skip',
  };
}

// Stretches in which all samples were not compared, or only some.
function uncompared(series, columns, wholly) {
  const stretches = [];
  let end = -2;
  for (const [first, last] of columns) {
    const all = series.low.subarray(first, last + 1).every(Boolean);
    if (all !== wholly || !series.high.subarray(first, last + 1).some(Boolean)) continue;
    const until = Math.max(times.high[last], times.low[last + 1] ?? -Infinity);
    if (first === end + 1 && until >= stretches[stretches.length - 1][1]) {
      stretches[stretches.length - 1][1] = until;
    } else {
      stretches.push([times.low[first], until]);
    }
    end = last;
  }
  return stretches;
}

function traces(number, range, columns) {
  const input = inputs[number], least = (range[1] - range[0]) / 400;
  const faults = level => DATA.faults
    .filter(fault => fault.level === level && fault.inputs.includes(number))
    .map(({ start, end }) => [start, Math.max(end ?? whole[1], start + least)]);
  const line = (series, name, yaxis, style, width = 1) => input[series] ? [{
    ...zigzag(input[series], columns), name, yaxis, mode: 'lines',
    line: { color: colour(style), width }, hovertemplate: '%{y:.4g}',
  }] : [];
  const blind = wholly => input.uncompared ? uncompared(input.uncompared, columns, wholly) : [];
  return [
    { ...shading(blind(true), colour('uncompared')), name: 'not compared' },
    shading(blind(false), colour('uncompared'), 0.5),
    shading(faults('WARN'), colour('warning')),
    shading(faults('ERROR'), colour('fault')),
    ...line('commands', 'command', 'y2', 'commands', 2.5),
    ...line('expected', 'expected', 'y2', 'expected'),
    ...line('estimates', 'estimate', 'y2', 'estimates'),
    ...line('residuals', 'residual', 'y3', 'estimates'),
    ...line('severity', 'evidence', 'y4', 'estimates'),
  ];
}

function layout(range, evidence) {
  const row = (text, domain) => ({ ...AXIS, title: { text }, domain, fixedrange: true });
  const common = {
    plot_bgcolor: 'rgba(0,0,0,0)', hovermode: 'x',
    xaxis: { ...AXIS, range: [...range], title: { text: 'time (s)', standoff: 4 }, anchor: 'y' },
    yaxis: { range: [0, 1], visible: false, fixedrange: true },
  };
  if (!evidence) return { ...baseLayout(220), ...common, yaxis2: row('input', [0, 1]) };
  // On a linear axis, strong evidence would press the threshold flat against zero.
  const peak = Math.max(1.15, ...evidence.y);
  const scale = peak > 8 ? { type: 'log', range: [-1.05, Math.log10(peak) + 0.1], dtick: 1 }
    : { type: 'linear', range: [0, 1.05 * peak] };
  return {
    ...baseLayout(400), ...common,
    yaxis2: row('input', [0.56, 1]),
    yaxis3: row('residual', [0.29, 0.52]),
    yaxis4: { ...row('evidence', [0, 0.25]), ...scale },
    shapes: [levelLine('y4', 1, colour('threshold'))],
  };
}

function show(range) {
  const columns = columnsIn(range);
  plots.forEach((plot, number) => {
    const drawn = traces(number, range, columns);
    const evidence = drawn.find(trace => trace.name === 'evidence');
    Plotly.react(plot, drawn, layout(range, evidence), { ...CONFIG, doubleClick: false });
  });
}

// Of a long fault, this shows how it began.
function showFault({ start, end }) {
  const step = Math.min(DATA.period, (whole[1] - whole[0]) / (3 * (2 * AROUND_FAULT + INTO_FAULT)));
  const until = Math.min(end ?? whole[1], start + INTO_FAULT * step), margin = AROUND_FAULT * step;
  show([Math.max(start - margin, whole[0]), Math.min(until + margin, whole[1] + step)]);
}

function zoomOut() {
  const [from, to] = plots[0].layout.xaxis.range, half = (to - from) / 2;
  show([Math.max(from - half, whole[0]), Math.min(to + half, whole[1])]);
}

show(whole);
for (const plot of plots) {
  plot.on('plotly_relayout', change => {
    if (Object.keys(change).some(key => key.startsWith('xaxis'))) show(plot.layout.xaxis.range);
  });
  plot.on('plotly_doubleclick', () => show(whole));
}
document.getElementById('whole').onclick = () => show(whole);
document.getElementById('wider').onclick = zoomOut;
document.querySelectorAll('tr[data-start]').forEach((row, number) => {
  const fault = DATA.faults[number];
  row.onclick = () => {
    showFault(fault);
    plots[fault.inputs[0]].scrollIntoView();
  };
  row.onkeydown = event => event.key === 'Enter' && row.click();
});
