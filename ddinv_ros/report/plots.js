// What the plots of all pages share. They hold no text from the user, which plotly would interpret.

const CONFIG = { responsive: true, displayModeBar: false, showTips: false };
const AXIS = { gridcolor: '#eceef1', zeroline: false };

function baseLayout(height) {
  return {
    height,
    margin: { l: 70, r: 12, t: 6, b: 40 },
    font: { family: 'system-ui, sans-serif', size: 12 },
    showlegend: false,
  };
}

function levelLine(yref, y, color) {
  const line = { color, width: 1, dash: 'dash' };
  return { type: 'line', xref: 'paper', x0: 0, x1: 1, yref, y0: y, y1: y, line };
}
