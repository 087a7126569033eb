// Several recordings: each input's effectiveness in each, in per cent of that in training.

const LIVE = { displayModeBar: false, showTips: false, doubleClick: false };

function trendTraces([effects, faulty, line]) {
  const points = (name, style, wanted) => {
    const rows = [...effects.keys()].filter(wanted), color = colour(style);
    const percent = part => rows.map(row => 100 * part(effects[row] ?? [0, 0, 0]));
    return {
      name, mode: 'markers', x: rows.map(row => DATA.x[row]), y: percent(([value]) => value),
      customdata: rows.map(row => row + 1), marker: { size: 9, color }, cliponaxis: false,
      error_y: { array: percent(([, low, high]) => (high - low) / 2), color, thickness: 1 },
      hovertemplate: 'recording %{customdata}: %{y:.1f}%<extra></extra>',
    };
  };
  return [
    {
      name: 'fitted trend', x: line.map(([row]) => DATA.x[row]), y: line.map(([, y]) => 100 * y),
      mode: 'lines', line: { color: colour('fit') }, hoverinfo: 'skip',
    },
    points('recording', 'point', row => effects[row] && !faulty[row]),
    points('with a fault', 'faulty', row => effects[row] && faulty[row]),
    { // These have no value, so they lie along the foot of the plot, on an axis of their own.
      ...points('fault, and no measurement', 'faulty', row => !effects[row] && faulty[row]),
      yaxis: 'y2', error_y: {}, marker: { size: 11, symbol: 'x', color: colour('faulty') },
      hovertemplate: 'recording %{customdata}: a fault, and no measurement<extra></extra>',
    },
  ];
}

// Faults found against false alarms. Sensitivities with the same score share a point and a label.
function drawSweep(plot, { sweep, recommended }) {
  const score = step => `${step.found} ${step.false_alarms}`;
  const groups = [...new Set(sweep.map(score))].map(key => sweep.filter(s => score(s) === key));
  const values = groups.map(group => group.map(step => step.sensitivity));
  const color = values.map(own => colour(own.includes(recommended) ? 'OK' : 'point'));
  const most = Math.max(1, sweep[0].found + sweep[0].missed), dtick = Math.ceil(most / 6);
  Plotly.react(plot, [{
    x: groups.map(([step]) => step.false_per_hour.value), y: groups.map(([step]) => step.found),
    name: 'sensitivity', mode: 'lines+markers+text', text: values.map(own => own.join(', ')),
    textposition: values.map((_, i) => i % 2 ? 'bottom right' : 'top right'), cliponaxis: false,
    marker: { size: 9, color }, line: { color: colour('fit'), width: 1 },
  }], {
    ...baseLayout(260), xaxis: { ...AXIS, title: { text: 'false alarms an hour' } },
    yaxis: { ...AXIS, title: { text: 'faults found' }, range: [-0.15 * most, 1.15 * most], dtick },
  }, { staticPlot: true });
}

// Returns the function that draws the article.
function trendView(article) {
  const count = DATA.x.length, xaxis = typeof DATA.x[0] === 'string'
    ? { type: 'date', title: { text: 'recorded (UTC)' } }
    : { title: { text: 'recording' }, range: [0.5, count + 0.5], dtick: Math.ceil(count / 12) };
  const open = ({ points }) => { location.hash = `recording=${points[0].customdata}`; };
  return () => all('.chart', article).forEach(plot => {
    if (plot.closest('.sweep')) return drawSweep(plot, DATA.evaluation);
    const trend = DATA.trends[all('.wear .chart', article).indexOf(plot)], first = !plot.data;
    Plotly.react(plot, trendTraces(trend), {
      ...baseLayout(220), hovermode: 'closest',
      // The unseen lines keep a change of a few points from filling the plot.
      shapes: [95, 100, 105].map(y => levelLine('y', y, y === 100 ? '#5f6670' : '#0000')),
      xaxis: { ...AXIS, ...xaxis, anchor: 'y2' },
      yaxis: { ...AXIS, title: { text: 'effectiveness (%)' }, domain: [0.1, 1] },
      yaxis2: { ...AXIS, visible: false, range: [-1, 1], domain: [0, 0.1] },
    }, LIVE);
    if (first) plot.on('plotly_click', open);
  });
}
