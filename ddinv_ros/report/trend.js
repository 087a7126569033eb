// One plot for each input: its effectiveness in each recording, in per cent of that in training.

document.querySelectorAll('.plot').forEach((plot, number) => {
  const points = DATA.inputs[number], of = name => points.map(point => point[name]);
  const trace = {
    x: of('x'), y: of('value'), text: of('number').map(String), mode: 'lines+markers',
    customdata: points.map(point => [point.low, point.high]),
    error_y: {
      type: 'data', symmetric: false, color: '#1565c0', thickness: 1,
      array: points.map(point => point.high - point.value),
      arrayminus: points.map(point => point.value - point.low),
    },
    line: { color: '#a8adb4', width: 1 },
    marker: { size: 8, color: points.map(point => point.faulty ? '#c62828' : '#1565c0') },
    hovertemplate: 'recording %{text}: %{y:.1f} % ' +
      '(%{customdata[0]:.1f} to %{customdata[1]:.1f})<extra></extra>',
  };
  const xaxis = DATA.dated ? { type: 'date', title: { text: 'recorded (UTC)' } } : {
    title: { text: 'recording' }, range: [0.5, DATA.count + 0.5], dtick: Math.ceil(DATA.count / 20),
  };
  Plotly.newPlot(plot, [trace], {
    ...baseLayout(250),
    xaxis: { ...AXIS, ...xaxis },
    yaxis: { ...AXIS, title: { text: 'effectiveness (%)' } },
    shapes: [levelLine('y', 100, '#5f6670')],
  }, CONFIG);
});
