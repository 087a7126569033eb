// One recording: a timeline, and for each input a plot. All plots show the same stretch of time.

const SERIES = { // The name, the row, the CSS class and the width of each line.
  commands: ['command', 'y2', 'commands', 2.5], expected: ['expected', 'y2', 'expected', 1],
  estimates: ['estimate', 'y2', 'estimates', 1], residuals: ['residual', 'y3', 'estimates', 1],
  severity: ['evidence', 'y4', 'estimates', 1],
};
const SHADES = {
  partly: 'partly watched', unwatched: 'not watched', paused: 'paused',
  WARN: 'warning', ERROR: 'error',
};

function decoded(texts, Type) {
  const [low, high = low] = texts.map(
    text => new Type(Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer));
  return { low, high };
}

// The buckets in view and their neighbours, as [first, last] for each of `count` columns.
function columnsIn({ low, high }, [from, to], count) {
  const columns = [], width = (to - from) / count;
  let previous = NaN;
  for (let i = 0; i < low.length; i++) {
    if (Math.max(high[i], high[i + 1] ?? high[i]) < from) continue;
    if (Math.min(low[i], low[i - 1] ?? low[i]) > to) continue;
    const place = Math.floor((low[i] - from) / width), column = columns.at(-1);
    if (place === previous && column[1] === i - 1 && high[i] - low[i] < width) column[1] = i;
    else columns.push([i, i]);
    previous = place;
  }
  return columns;
}

// A line through the extremes of each column, so that no peak is lost at any zoom.
function zigzag(times, { low, high }, columns) {
  const points = columns.flatMap(([first, last]) => {
    let least = -1, most = -1;
    for (let i = first; i <= last; i++) {
      if (Number.isNaN(low[i])) continue;
      if (least < 0 || low[i] < low[least]) least = i;
      if (most < 0 || high[i] > high[most]) most = i;
    }
    if (least < 0) return [[times.low[first], null]];
    const pair = [[times.low[least], low[least]], [times.high[most], high[most]]];
    return least > most ? pair.reverse() : pair;
  });
  return { x: points.map(([time]) => time), y: points.map(([, value]) => value) };
}

// The spans of each kind as one filled trace, on the axis that covers all rows of a plot.
function shading(spans, least) {
  return Object.entries(SHADES).map(([kind, name]) => {
    const x = spans.filter(span => span.kind === kind).flatMap(({ start, end }) =>
      [start, start, ...Array(2).fill(Math.max(end, start + least))]);
    const fillcolor = colour(kind) + (kind === 'ERROR' ? '28' : '50'); // The opacity, in hex.
    const y = x.map((_, corner) => [0, 1, 1, 0][corner % 4]);
    return { x, y, name, mode: 'none', fill: 'toself', fillcolor };
  });
}

function inputLayout(range, unit, evidence) {
  const row = (text, domain) => ({ ...AXIS, title: { text, standoff: 6 }, domain });
  const common = {
    xaxis: { ...AXIS, range: [...range], title: { text: 'time (s)', standoff: 4 }, anchor: 'y' },
    yaxis: { range: [0, 1], visible: false }, plot_bgcolor: '#0000',
  };
  const input = unit ? `input (${unit})` : 'input';
  if (!evidence) return { ...baseLayout(200), ...common, yaxis2: row(input, [0, 1]) };
  // On a linear axis, strong evidence would press the threshold flat against zero.
  const peak = Math.max(1.15, ...evidence.y);
  const scale = peak > 8 ? { type: 'log', range: [-1.05, Math.log10(peak) + 0.1], dtick: 1 }
    : { type: 'linear', range: [0, 1.05 * peak] };
  return {
    ...baseLayout(width < 700 ? 290 : 330), ...common,
    yaxis2: row(input, [0.56, 1]), yaxis3: row('residual', [0.28, 0.51]),
    yaxis4: { ...row('evidence', [0, 0.23]), ...scale },
    shapes: [levelLine('y4', 1, colour('ERROR'))],
  };
}

// Fills the lanes and the axis. Returns a function that frames the time which the plots show.
function drawTimeline(article, spans, [first, last], linkTo) {
  const percent = seconds => `${100 * seconds / (last - first)}%`;
  const put = (bar, start, end) =>
    Object.assign(bar.style, { left: percent(start - first), width: percent(end - start) });
  const frames = all('.lane', article).map((lane, index) => {
    for (const { start, end, kind, text } of spans.filter(span => span.lanes.includes(index))) {
      const title = `${start.toFixed(2)} to ${end.toFixed(2)} s: ${text}`;
      const margin = (end - start) / 4, href = linkTo([start - margin, end + margin]);
      const bar = element('a', lane, { className: kind, href, title, tabIndex: -1 });
      if (end - start > (last - first) / 12) bar.textContent = text;
      bar.dataset.input = index < all('figure', article).length ? index : 0;
      put(bar, start, end);
    }
    return element('div', lane, { className: 'window' });
  });
  const power = 10 ** Math.floor(Math.log10((last - first) / 7));
  const step = power * [1, 2, 5, 10].find(factor => 7 * factor * power >= last - first);
  for (let n = Math.ceil(first / step); n * step < last - step / 5; n++) {
    const textContent = `${Number((n * step).toPrecision(12))} s`;
    element('span', article.querySelector('.axis'), { textContent }).style.left =
      percent(n * step - first);
  }
  return ([from, to]) => frames.forEach(frame => {
    frame.hidden = from <= first && to >= last;
    put(frame, from, to);
  });
}

// Returns the function that draws an article, given the parameters of the URL.
function recordingView(article) {
  const number = Number(article.id.split('-')[1]), data = DATA.recordings[number];
  const { whole, units } = data, times = decoded(data.times, Float64Array);
  const inputs = data.inputs.map(input => Object.entries(input).map(
    ([key, texts]) => [SERIES[key], decoded(texts, Float32Array)]));
  const spans = data.spans.map(
    ([start, end, kind, text, lanes]) => ({ start, end, kind, text, lanes }));
  // A fault in a sensor has a lane but no plot of its own, and is shaded in all of them.
  const spansOf = index => spans.filter(
    ({ lanes }) => lanes.includes(index) || lanes[0] >= inputs.length);
  const linkTo = range => (number ? `#recording=${number}&` : '#') +
    (range ? `from=${range[0].toFixed(3)}&to=${range[1].toFixed(3)}` : 'all');
  const plots = all('.chart', article), frame = drawTimeline(article, spans, whole, linkTo);
  const [cursors, readouts] = ['cursor', 'readout'].map(
    className => plots.map(plot => element('div', plot, { className, hidden: true })));
  let range = whole, pixels = 1, dragStart = null;

  function zoom(to) {
    location.hash = linkTo(to);
  }

  function timeAt({ clientX, currentTarget }) {
    const share = (clientX - currentTarget.getBoundingClientRect().left - MARGIN.l) / pixels;
    return range[0] + Math.min(Math.max(share, 0), 1) * (range[1] - range[0]);
  }

  function readout(index, time) {
    const bucket = times.low.findLastIndex(low => low <= time + data.period / 2);
    const values = inputs[index].filter(([, { low }]) => Number.isFinite(low[bucket])).map(
      ([[name], { low, high }]) => {
        const ends = new Set([low[bucket], high[bucket]].map(end => Number(end.toPrecision(3))));
        return `${name} ${[...ends].join(' to ')} ${name === 'evidence' ? '' : units[index]}`;
      });
    const notes = spansOf(index).filter(({ start, end }) => start <= time && time < end);
    return [`${time.toFixed(2)} s`, ...values, ...notes.map(span => span.text)].join(' · ');
  }

  // Marks one moment in every plot, or the stretch that is being dragged across.
  function point(event) {
    const time = timeAt(event), pixel = t => pixels * (t - range[0]) / (range[1] - range[0]);
    if (!event.buttons) dragStart = null;
    const ends = [time, dragStart ?? time].map(pixel), left = Math.min(...ends);
    cursors.forEach((cursor, index) => {
      cursor.style.cssText = `left: ${MARGIN.l + left}px; width: ${Math.max(...ends) - left}px`;
      readouts[index].textContent = readout(index, time);
      cursor.hidden = readouts[index].hidden = false;
    });
  }

  for (const plot of plots) {
    plot.onpointermove = plot.onclick = point;
    plot.onpointerleave = () => [...cursors, ...readouts].forEach(each => { each.hidden = true; });
    plot.ondblclick = () => zoom();
    plot.onpointerdown = event => { // Only a mouse zooms, so that a finger scrolls the page.
      if (event.pointerType !== 'mouse' || event.button) return;
      dragStart = timeAt(event);
      plot.setPointerCapture(event.pointerId);
    };
    plot.onpointerup = event => {
      const [from, to] = [timeAt(event), dragStart ?? timeAt(event)].sort((a, b) => a - b);
      if (to - from > 5 * (range[1] - range[0]) / pixels) zoom([from, to]);
      dragStart = null;
    };
  }
  article.querySelector('nav').onclick = ({ target }) => {
    const moves = { in: [1, -1], out: [-2, 2], earlier: [-2, -2], later: [2, 2] }[target.value];
    const quarter = (range[1] - range[0]) / 4;
    if (target.value) zoom(moves?.map((move, end) => range[end] + move * quarter));
  };

  return place => {
    const [from, to] = ['from', 'to'].map(key => parseFloat(place.get(key)));
    const length = Math.min(Math.max(to - from, 10 * data.period), whole[1] - whole[0]);
    const start = Math.max(Math.min((from + to - length) / 2, whole[1] - length), whole[0]);
    range = from < to && Number.isFinite(start) ? [start, start + length] : whole;
    pixels = width - MARGIN.l - MARGIN.r;
    frame(range);
    const columns = columnsIn(times, range, Math.max(pixels, 1000));
    plots.forEach((plot, index) => {
      const lines = inputs[index].map(([[name, yaxis, style, width], series]) => ({
        ...zigzag(times, series, columns), name, yaxis, mode: 'lines',
        line: { color: colour(style), width }, showlegend: yaxis === 'y2',
      }));
      const shades = shading(spansOf(index), 2 * (range[1] - range[0]) / pixels);
      const layout = inputLayout(range, units[index], lines.find(line => line.yaxis === 'y4'));
      Plotly.react(plot, [...shades, ...lines], layout, { staticPlot: true });
    });
  };
}
