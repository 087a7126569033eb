// What all pages share. The part of the URL after # says which recording and which time is shown.
// Plotly interprets markup in text, so it gets none of the user's except through `escaped`.

const AXIS = { gridcolor: '#00000014', zeroline: false, fixedrange: true };
const MARGIN = { l: 58, r: 10, t: 6, b: 36 };
const PHONE = 520; // Pixels.
const views = new Map(), scrolls = new Map();
let shown = null, width = 0;

function all(selector, parent) {
  return [...parent.querySelectorAll(selector)];
}

function element(name, parent, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(name), properties));
}

// The colour that page.css gives to a class.
function colour(className) {
  const probe = element('i', document.body, { className });
  const value = getComputedStyle(probe).getPropertyValue('--colour').trim();
  probe.remove();
  return value;
}

function baseLayout(height) {
  const font = { family: 'system-ui, sans-serif', size: 11 };
  return { width, height, font, margin: MARGIN, showlegend: false, dragmode: false };
}

function levelLine(yref, y, color) {
  const line = { color, width: 1, dash: 'dash' };
  return { type: 'line', xref: 'paper', x0: 0, x1: 1, yref, y0: y, y1: y, line };
}

function escaped(text) {
  return text.replace(/[&<>]/g, letter => `&#${letter.charCodeAt(0)};`);
}

// A saved plot stands alone, so it gets the title and the legend that the page has beside it.
function save(figure, format) {
  const { data, layout } = figure.querySelector('.chart');
  const name = figure.querySelector('h3').innerText;
  const alone = {
    ...layout, margin: { ...MARGIN, t: 64 }, title: { text: escaped(name), x: 0.01, y: 0.97 },
    showlegend: true, legend: { orientation: 'h', x: 0, y: 1, yanchor: 'bottom' },
  };
  const filename = name.replace(/\W+/g, '_').replace(/^_|_$/g, '');
  const size = { width: 1100, height: layout.height + 120, scale: 2 };
  Plotly.downloadImage({ data, layout: alone }, { format, filename, ...size });
}

function show() {
  const place = new URLSearchParams(location.hash.slice(1)), articles = all('article', document);
  const article = document.getElementById(`recording-${place.get('recording')}`) ?? articles[0];
  const changed = shown && article !== shown;
  if (changed) scrolls.set(shown, scrollY);
  for (const each of articles) each.hidden = each !== article;
  width = article.clientWidth;
  for (const table of all('table', article)) {
    table.classList.remove('cards');
    table.classList.toggle('cards', width < PHONE || table.offsetWidth > width + 1);
  }
  if (!views.has(article)) {
    views.set(article, article.id === 'trend' ? trendView(article) : recordingView(article));
  }
  views.get(article)(place);
  if (changed) scrollTo(0, scrolls.get(article) ?? 0);
  shown = article;
}

addEventListener('click', ({ target }) => {
  const link = target.closest('a'), row = target.closest(':is(.faults, .recordings) tr');
  if (target.matches('figure button')) {
    save(target.closest('figure'), target.value);
  } else if (link?.dataset.input) {
    all('figure', shown)[link.dataset.input].scrollIntoView();
  } else if (row && !link && getSelection().isCollapsed) {
    row.querySelector('a')?.click();
  }
});
for (const event of ['beforeprint', 'afterprint']) {
  addEventListener(event, () => { // Plots and tables must be laid out for the paper's width.
    document.body.classList.toggle('printed', event === 'beforeprint');
    show();
  });
}
addEventListener('resize', () => shown.clientWidth !== width && show());
addEventListener('hashchange', show);
show();
